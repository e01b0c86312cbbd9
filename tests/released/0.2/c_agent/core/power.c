#include "power.h"

#include <math.h>

#define LN_2 0.693147180559945309
/* Half of what the harness allows on a deadline. */
#define TOLERANCE_S 5e-10
#define MAX_POWER_STEPS 100
#define MAX_PRICE_W 1e100
#define BISECTIONS 52

void path_along(Path *path, const Radio *radio, const Route *route, Link measured, double budget_w) {
    bool malformed;
    Value item;
    path->radio = radio;
    path->hops = 0;
    for (Items later = array_items(unpack(route->hops, &malformed)); next_item(&later, &item);) {
        Hop hop = path->hops == 0 ? (Hop){route->next, measured, budget_w} : read_hop(item);
        const Band *band = is_present(later.rest) ? &radio->isl : &radio->downlink;
        double cap_w = fmin(band->max_power_w, hop.budget_w);
        path->channels[path->hops++] = (Channel){band->bandwidth_hz, cap_w, hop.link};
    }
}

double best_power_w(const Radio *radio, const Channel *channel, double price_w) {
    double gain = channel->link.gain_per_w, slope = radio->power_slope, power_w = channel->cap_w;
    for (int i = 0; i < MAX_POWER_STEPS; i++) {
        double draw_w = radio->fixed_power_w + price_w + slope * power_w;
        double lower_w = draw_w / (slope * log1p(power_w * gain)) - 1 / gain;
        if (!(lower_w > 0 && lower_w < power_w)) break;
        power_w = lower_w;
    }
    return power_w;
}

double airtime_s(const Channel *channel, double power_w, double bits) {
    return bits * LN_2 / (channel->bandwidth_hz * log1p(power_w * channel->link.gain_per_w));
}

static Cost cost_at(const Path *path, double bits, double price_w) {
    const Radio *radio = path->radio;
    Cost cost = {.price_w = price_w};
    for (const Channel *channel = path->channels; channel < path->channels + path->hops; channel++) {
        if (channel->cap_w <= 0) return (Cost){.energy_j = INFINITY, .time_s = INFINITY};
        double power_w = best_power_w(radio, channel, price_w), time_s = airtime_s(channel, power_w, bits);
        cost.energy_j += (radio->fixed_power_w + radio->power_slope * power_w) * time_s;
        cost.time_s += time_s + channel->link.distance_m / LIGHT_M_PER_S;
    }
    return cost;
}

/* Time falls as the price rises. So double the price until it is enough, bisect, and keep the upper end. */
static double least_price_w(const Path *path, double bits, double available_s) {
    if (cost_at(path, bits, 0).time_s <= available_s) return 0;
    double low_w = 0, high_w = 1;
    while (high_w < MAX_PRICE_W / 2 && cost_at(path, bits, high_w).time_s > available_s) {
        low_w = high_w;
        high_w *= 2;
    }
    for (int i = 0; i < BISECTIONS; i++) {
        double middle_w = (low_w + high_w) / 2;
        if (cost_at(path, bits, middle_w).time_s <= available_s) {
            high_w = middle_w;
        } else {
            low_w = middle_w;
        }
    }
    return high_w;
}

Cost path_cost_within(const Path *path, double bits, double available_s) {
    Cost cost = cost_at(path, bits, MAX_PRICE_W);
    if (!isfinite(cost.time_s) || cost.time_s > available_s + TOLERANCE_S) {
        cost.price_w = 0;
        return cost;
    }
    cost = cost_at(path, bits, least_price_w(path, bits, fmax(available_s, cost.time_s)));
    cost.in_time = true;
    return cost;
}
