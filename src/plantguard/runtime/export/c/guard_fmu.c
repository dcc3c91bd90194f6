/* The filter as an FMU for co-simulation, by FMI 2.0. The standard's types are written as the plain
 * C types that they stand for, so that this needs no other header. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "guard.h"

/* MODEL */

#if defined(FMI2_OVERRIDE_FUNCTION_PREFIX) || defined(DISABLE_PREFIX)
#define FMI(name) fmi2##name
#else
#define FMI(name) guard_fmi2##name
#endif
#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#elif defined(__GNUC__)
#define EXPORTED __attribute__((visibility("default")))
#else
#define EXPORTED
#endif

enum { OK, WARNING, DISCARD, FAILURE };
enum { CO_SIMULATION = 1 };

/* The value references of the reals. The integers are the status and the grade. */
enum {
  ALL_INPUTS = GUARD_ROBOTS * GUARD_INPUTS,
  COMMANDS = GUARD_ROBOTS * GUARD_READINGS,
  PARAMETERS = COMMANDS + ALL_INPUTS,
  DECISIONS = PARAMETERS + GUARD_PARAMETERS,
  REALS = DECISIONS + ALL_INPUTS,
  INTEGERS = 2
};

static const double SLACK = 1e-3 * GUARD_PERIOD; /* By which a tool's times may be off. */

typedef void logger(void *environment, const char *instance, int status, const char *category,
                    const char *message, ...);

typedef struct {
  logger *log;
  void *(*allocate)(size_t count, size_t size);
  void (*release)(void *block);
  void (*step_finished)(void *environment, int status);
  void *environment;
} callbacks;

typedef struct {
  guard_memory memory;
  double reals[REALS], first_time, calls;
  int integers[INTEGERS], takes_over;
} state;

typedef struct {
  state now;
  callbacks tool;
  char name[64];
} instance;

static int tell(const void *component, int status, const char *message) {
  const instance *self = (const instance *)component;
  if (self && self->tool.log) {
    const char *category = status == WARNING ? "logStatusWarning" : "logStatusError";
    self->tool.log(self->tool.environment, self->name, status, category, "%s", message);
  }
  return status;
}

static state *state_of(void *component) { return &((instance *)component)->now; }

static int are_below(const unsigned *references, size_t count, unsigned end) {
  for (size_t k = 0; k < count; k++) {
    if (references[k] >= end) return 0;
  }
  return 1;
}

static int no_such_variable(const void *component) {
  return tell(component, FAILURE, "There is no such variable, or it cannot be set.");
}

/* If a load is beyond its range, all count as lost. Any other parameter must be within its own. */
static int set_parameters(void *component) {
  state *now = state_of(component);
  double values[GUARD_PARAMETERS + 1];
  if (guard_set_parameters(&now->memory, now->reals + PARAMETERS)) return OK;
  for (int i = 0; i < GUARD_PARAMETERS; i++) {
    values[i] = IS_LOAD[i] ? NAN : now->reals[PARAMETERS + i];
  }
  return guard_set_parameters(&now->memory, values)
             ? tell(component, WARNING, "A load is outside its range, and is taken to be lost.")
             : tell(component, FAILURE, "A parameter is outside its range.");
}

EXPORTED const char *FMI(GetTypesPlatform)(void) { return "default"; }

EXPORTED const char *FMI(GetVersion)(void) { return "2.0"; }

EXPORTED int FMI(Reset)(void *component) {
  state *now = state_of(component);
  guard_init(&now->memory);
  memcpy(now->reals, STARTS, sizeof now->reals);
  now->integers[0] = GUARD_RECOVERING;
  now->integers[1] = GUARD_PROOF_NONE;
  now->calls = now->first_time = 0;
  now->takes_over = 0;
  return OK;
}

EXPORTED void *FMI(Instantiate)(const char *name, int type, const char *guid, const char *resources,
                                const callbacks *tool, int is_visible, int logs) {
  (void)resources, (void)is_visible, (void)logs;
  instance *self = (instance *)calloc(1, sizeof(instance));
  if (!self) return NULL;
  if (tool) self->tool = *tool;
  if (name) strncpy(self->name, name, sizeof self->name - 1);
  FMI(Reset)(self);
  if (type == CO_SIMULATION && guid && strcmp(guid, GUID) == 0) return self;
  tell(self, FAILURE, "This is not the co-simulation that the model description is of.");
  free(self);
  return NULL;
}

EXPORTED void FMI(FreeInstance)(void *component) { free(component); }

/* The filter is called at the start of a step, if a period starts there. */
EXPORTED int FMI(DoStep)(void *component, double time, double step, int is_final) {
  (void)is_final;
  state *now = state_of(component);
  if (now->calls == 0) now->first_time = time;
  const double due = now->first_time + now->calls * GUARD_PERIOD;
  const int is_due = fabs(time - due) <= SLACK;
  if (!(time + step <= due + is_due * GUARD_PERIOD + SLACK)) {
    return tell(component, FAILURE, "The step size must be the filter's period, or divide it.");
  }
  if (!is_due) return OK;
  const int status = set_parameters(component);
  if (status == FAILURE) return status;
  if (now->calls == 0 && now->takes_over &&
      !guard_reset_running(&now->memory, NULL, NULL, now->reals + COMMANDS, 1)) {
    return tell(component, FAILURE, "To take over, the first command must be finite.");
  }
  now->integers[0] =
      guard_filter(&now->memory, now->reals, now->reals + COMMANDS, now->reals + DECISIONS);
  now->integers[1] = guard_proof(&now->memory);
  now->calls++;
  return status;
}

/* Until its first step, a filter that takes over shows the command that the plant has. */
EXPORTED int FMI(GetReal)(void *component, const unsigned *references, size_t count,
                          double *values) {
  const state *now = state_of(component);
  if (!are_below(references, count, REALS)) return no_such_variable(component);
  for (size_t k = 0; k < count; k++) {
    const int shows_command = now->takes_over && now->calls == 0 && references[k] >= DECISIONS;
    values[k] = now->reals[references[k] - (shows_command ? DECISIONS - COMMANDS : 0)];
  }
  return OK;
}

EXPORTED int FMI(SetReal)(void *component, const unsigned *references, size_t count,
                          const double *values) {
  if (!are_below(references, count, DECISIONS)) return no_such_variable(component);
  for (size_t k = 0; k < count; k++) state_of(component)->reals[references[k]] = values[k];
  return OK;
}

EXPORTED int FMI(GetInteger)(void *component, const unsigned *references, size_t count,
                             int *values) {
  if (!are_below(references, count, INTEGERS)) return no_such_variable(component);
  for (size_t k = 0; k < count; k++) values[k] = state_of(component)->integers[references[k]];
  return OK;
}

EXPORTED int FMI(GetBoolean)(void *component, const unsigned *references, size_t count,
                             int *values) {
  if (!are_below(references, count, 1)) return no_such_variable(component);
  for (size_t k = 0; k < count; k++) values[k] = state_of(component)->takes_over;
  return OK;
}

EXPORTED int FMI(SetBoolean)(void *component, const unsigned *references, size_t count,
                             const int *values) {
  if (!are_below(references, count, 1)) return no_such_variable(component);
  for (size_t k = 0; k < count; k++) state_of(component)->takes_over = values[k] != 0;
  return OK;
}

EXPORTED int FMI(GetFMUstate)(void *component, void **saved) {
  if (!*saved) *saved = malloc(sizeof(state));
  if (!*saved) return tell(component, FAILURE, "There is no memory left.");
  memcpy(*saved, state_of(component), sizeof(state));
  return OK;
}

EXPORTED int FMI(SetFMUstate)(void *component, const void *saved) {
  if (!saved) return tell(component, FAILURE, "No state was given.");
  memcpy(state_of(component), saved, sizeof(state));
  return OK;
}

EXPORTED int FMI(FreeFMUstate)(void *component, void **saved) {
  (void)component;
  free(*saved);
  *saved = NULL;
  return OK;
}

/* The standard wants each of these to be there, whether or not it has anything to do. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define IDLE(name, ...) \
  EXPORTED int FMI(name)(__VA_ARGS__) { return OK; }
#define EMPTY(name, type)                                                                  \
  EXPORTED int FMI(name)(void *c, const unsigned *references, size_t count, type values) { \
    return count ? no_such_variable(c) : OK;                                               \
  }
#define LACKING(name, ...)                             \
  EXPORTED int FMI(name)(void *c, __VA_ARGS__) {       \
    return tell(c, FAILURE, #name " is not offered."); \
  }
#define NO_STATUS(name, type) \
  EXPORTED int FMI(name)(void *c, int kind, type value) { return DISCARD; }

IDLE(SetDebugLogging, void *c, int logs, size_t count, const char *const *categories)
IDLE(SetupExperiment, void *c, int has_tolerance, double tolerance, double start, int has_end,
     double end)
IDLE(EnterInitializationMode, void *c)
IDLE(ExitInitializationMode, void *c)
IDLE(Terminate, void *c)
IDLE(CancelStep, void *c)
EMPTY(SetInteger, const int *)
EMPTY(GetString, const char **)
EMPTY(SetString, const char *const *)
LACKING(SerializedFMUstateSize, void *saved, size_t *size)
LACKING(SerializeFMUstate, void *saved, char *bytes, size_t size)
LACKING(DeSerializeFMUstate, const char *bytes, size_t size, void **saved)
LACKING(GetDirectionalDerivative, const unsigned *unknown, size_t unknowns, const unsigned *known,
        size_t knowns, const double *seeds, double *values)
LACKING(SetRealInputDerivatives, const unsigned *references, size_t count, const int *orders,
        const double *values)
LACKING(GetRealOutputDerivatives, const unsigned *references, size_t count, const int *orders,
        double *values)
NO_STATUS(GetStatus, int *)
NO_STATUS(GetRealStatus, double *)
NO_STATUS(GetIntegerStatus, int *)
NO_STATUS(GetBooleanStatus, int *)
NO_STATUS(GetStringStatus, const char **)
