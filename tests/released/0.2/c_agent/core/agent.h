/* The agent: a state machine without I/O. A step goes in; actions and a wake time come out. */
#ifndef AGENT_H
#define AGENT_H

#include "custody.h"
#include "pack.h"
#include "plans.h"

/* The radio or the processor. A job runs to its end, even if its bundle has gone meanwhile. */
typedef struct {
    bool is_busy;
    Hash task;
    double power_w, free_at_s;
} Device;

/* What a reset clears. */
typedef struct {
    Device radio, cpu;
    Hash captured_task;
    double clock_correction_s;
    uint64_t malformed_frames;
} Working;

/* Starts as all zeros but for its name. Plans and custody outlive a `boot` with `reset`. */
typedef struct {
    Span name;
    Config config;
    Plans plans;
    Custody custody;
    Working working;
} Agent;

/* One step. The caller sets the first three fields. */
typedef struct {
    double now_s;
    Sensors sensors;
    Packer *actions;
    double budget_w;
    double wake_at_s; /* infinite for no alarm */
} Step;

void agent_step(Agent *agent, Step *step, const Event *event);

#endif
