/* A vessel that drains through an orifice, as an FMU for model exchange, by FMI 2.0. Its value
 * references are the level, its rate and the inflow. It has only what CasADi calls. */
#include <math.h>
#include <stdlib.h>

void *fmi2Instantiate() { return calloc(3, sizeof(double)); }
void fmi2FreeInstance(void *v) { free(v); }

int fmi2SetReal(double *v, const unsigned *references, size_t count, const double *values) {
  for (size_t k = 0; k < count; k++) v[references[k]] = values[k];
  return 0;
}

int fmi2GetReal(double *v, const unsigned *references, size_t count, double *values) {
  v[1] = v[2] - 0.3 * sqrt(fmax(v[0], 0));
  for (size_t k = 0; k < count; k++) values[k] = v[references[k]];
  return 0;
}

#define IDLE(name) \
  int fmi2##name() { return 0; }
IDLE(SetupExperiment)
IDLE(EnterInitializationMode)
IDLE(ExitInitializationMode)
IDLE(EnterContinuousTimeMode)
IDLE(Reset)
IDLE(SetTime)
IDLE(SetBoolean)
IDLE(GetBoolean)
IDLE(SetInteger)
IDLE(GetInteger)
IDLE(SetString)
IDLE(GetString)
IDLE(GetDerivatives)
IDLE(NewDiscreteStates)
IDLE(Terminate)
