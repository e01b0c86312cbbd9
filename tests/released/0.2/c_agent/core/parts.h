/* The parts of the agent, as they know each other. */
#ifndef PARTS_H
#define PARTS_H

#include "agent.h"

/* No event tells of a budget that has come back. */
#define POWER_RECHECK_S 5.0

/* actions.c: what several parts ask of the harness. */
void wake_by(Step *step, double time_s);
/* A `send` action. The packet's fields go between this and one of the next two. */
void begin_send(Step *step, Span to, const char *packet_type);
void end_send(Step *step);
void end_send_with_status(Agent *agent, Step *step);
void give_up(Step *step, Span task, const char *status, const char *reason);
/* Whether the device keeps this bundle from using the other one (C1). */
bool excludes(const Agent *agent, const Device *device, const Bundle *bundle);

/* receiver.c: packets from the planner and from neighbours. */
void receive(Agent *agent, Step *step, Span sender, Span frame);

/* navigator.c: which way a bundle goes. */
/* A route whose first link is up. Without one, the planner is asked. */
bool find_way(Agent *agent, Step *step, Bundle *bundle, Route *route, Link *measured);
void note_queued(Agent *agent, const Step *step, Span task, uint64_t plan_version);

/* source.c: from a new task to data that is ready to leave. */
void admit(Agent *agent, Step *step, const Task *task);
void decide(Agent *agent, Step *step, Bundle *bundle);
void process(Agent *agent, Step *step, Bundle *bundle);
void finish_processing(Agent *agent, Span task);

/* sender.c: handing a bundle to the next hop. */
void forward(Agent *agent, Step *step, Bundle *bundle);
void finish_sending(Agent *agent, const Step *step);
void await_answer(Agent *agent, Step *step, Bundle *bundle);

#endif
