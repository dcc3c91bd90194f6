/* Rules by which a host, such as the ROS gateway, restricts how a fleet's commands are corrected.
 * They narrow the planner's choice. The kernel checks the result as always. */
#ifndef PG_RULES_H
#define PG_RULES_H

typedef struct pg_correction_rules {
  int holds_idle;        /* Whether recovery leaves a robot with no command where it is. */
  int only_slows;        /* Whether a command is only ever slowed, while a plan can be certified. */
  int never_leads;       /* The same, while none can. */
  const double *slowest; /* What commands are slowed towards. The host sets it for each call. */
} pg_correction_rules;

#endif
