/* The plan table: a plan is validated, staged, then activated. A refused one changes nothing. */
#ifndef PLANS_H
#define PLANS_H

#include "bounds.h"
#include "messages.h"

/* A wake may come this early, from rounding. */
static inline bool is_due(double time_s, double now_s) {
    return time_s <= now_s + 1e-7;
}

typedef struct {
    uint64_t version;
    double valid_from_s, valid_until_s;
    Hash content; /* the same for equal plans, however they are encoded */
} PlanHead;

/* Routes stay encoded, so that one bound serves for few long routes and for many short ones. */
typedef struct {
    PlanHead head;
    size_t routes_size;
    uint8_t routes[MAX_MESSAGE_BYTES];
} Plan;

/* Starts as all zeros, which is version 0 with no routes. */
typedef struct {
    Plan active, staged;
    bool has_staged;
} Plans;

typedef struct {
    Span to;
    Link link;
    double budget_w;
} Hop;

typedef struct {
    uint64_t version;
    Span next; /* the first hop's receiver */
    Span hops; /* encoded */
} Route;

PlanHead read_plan(Value packet);
Hop read_hop(Value hop);

/* Why the plan is refused, or NULL. `packet` has passed `read_plan`. */
const char *plans_stage(Plans *plans, PlanHead head, Value packet, Span self, bool share_relays,
                        double now_s);
void plans_activate(Plans *plans, double now_s);
/* False if the task has no route, or only one that has expired. */
bool plans_route(const Plans *plans, Span task, double now_s, Route *route);

#endif
