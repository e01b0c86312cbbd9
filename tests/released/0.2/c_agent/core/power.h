/* Each hop's best power at a price of time, and the least price that meets a deadline. */
#ifndef POWER_H
#define POWER_H

#include "plans.h"

#define LIGHT_M_PER_S 299792458.0

typedef struct {
    double bandwidth_hz, cap_w;
    Link link;
} Channel;

/* The hops ahead: this satellite's as measured, and the others as planned. */
typedef struct {
    const Radio *radio;
    size_t hops;
    Channel channels[MAX_HOPS];
} Path;

typedef struct {
    double energy_j, time_s; /* infinite if a hop has no power */
    double price_w;
    bool in_time;
} Cost;

void path_along(Path *path, const Radio *radio, const Route *route, Link measured, double budget_w);
/* At the least price that is in time. If there is none, at the caps. */
Cost path_cost_within(const Path *path, double bits, double available_s);

double best_power_w(const Radio *radio, const Channel *channel, double price_w);
double airtime_s(const Channel *channel, double power_w, double bits);

#endif
