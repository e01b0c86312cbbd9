#include "plans.h"

#include <string.h>

static Hash hash_number(Hash hash, double number) {
    return hash_more(hash, span(&number, sizeof number));
}

static Hash hash_hops(Hash hash, Value hops) {
    Value item;
    for (Items items = array_items(hops); next_item(&items, &item);) {
        Hop hop = read_hop(item);
        hash = hash_number(hash_more(hash, hop.to), hop.budget_w);
        hash = hash_number(hash_number(hash, hop.link.gain_per_w), hop.link.distance_m);
    }
    return hash;
}

Hop read_hop(Value hop) {
    return (Hop){as_name(field(hop, "to")), read_link(hop), as_amount(field(hop, "budget_w"))};
}

PlanHead read_plan(Value packet) {
    PlanHead head = {
        .version = as_int(field(packet, "version")),
        .valid_from_s = as_instant(field(packet, "valid_from_s")),
        .valid_until_s = as_instant(field(packet, "valid_until_s")),
    };
    Hash hash = hash_of(span(&head.version, sizeof head.version));
    hash = hash_number(hash_number(hash, head.valid_from_s), head.valid_until_s);
    Value route;
    for (Items routes = array_items(field(packet, "routes")); next_item(&routes, &route);) {
        Value fallback = field(route, "fallback");
        hash = hash_more(hash, as_name(field(route, "task")));
        hash = hash_number(hash, (double)as_int(field(route, "version")));
        hash = hash_hops(hash, field(route, "hops"));
        hash = hash_number(hash, as_instant(field(route, "expires_s")));
        if (is_present(fallback)) hash = hash_hops(hash, fallback);
    }
    head.content = hash;
    return head;
}

/* The first of the items that has this name under `key`. */
static bool find(Items items, const char *key, Span name, Value *item) {
    while (next_item(&items, item)) {
        if (span_equal(as_name(field(*item, key)), name)) return true;
    }
    return false;
}

static const char *flaw_in_hops(Value hops, Span self) {
    size_t count = 0;
    Value hop, other;
    for (Items later = array_items(hops); next_item(&later, &hop); count++) {
        Span to = read_hop(hop).to;
        if (span_equal(to, self) || find(later, "to", to, &other)) return "a route has a loop";
    }
    return count == 0 ? "a route has no hops" : count > MAX_HOPS ? "a route is over MAX_HOPS" : NULL;
}

static const char *flaw_in_routes(Value routes, Span self, bool share_relays) {
    Value route, other;
    for (Items later = array_items(routes); next_item(&later, &route);) {
        if (is_present(later.rest) && !share_relays) return "it has two routes, and relays are not shared";
        if (find(later, "task", as_name(field(route, "task")), &other)) return "a task has two routes";
        const char *flaw = flaw_in_hops(field(route, "hops"), self);
        if (flaw) return flaw;
    }
    return NULL;
}

const char *plans_stage(Plans *plans, PlanHead head, Value packet, Span self, bool share_relays,
                        double now_s) {
    const PlanHead *newest = plans->has_staged ? &plans->staged.head : &plans->active.head;
    if (head.content == newest->content) return NULL;
    if (head.version <= newest->version) return "its version is not the newest";
    if (head.valid_until_s <= now_s) return "it has expired";
    if (head.valid_until_s <= head.valid_from_s) return "it is never valid";
    Value routes = field(packet, "routes");
    const char *flaw = flaw_in_routes(routes, self, share_relays);
    if (flaw) return flaw;

    plans->staged.head = head;
    plans->staged.routes_size = routes.encoded.size;
    memcpy(plans->staged.routes, routes.encoded.bytes, routes.encoded.size);
    plans->has_staged = true;
    plans_activate(plans, now_s);
    return NULL;
}

void plans_activate(Plans *plans, double now_s) {
    if (plans->has_staged && is_due(plans->staged.head.valid_from_s, now_s)) {
        plans->active = plans->staged;
        plans->has_staged = false;
    }
}

bool plans_route(const Plans *plans, Span task, double now_s, Route *route) {
    const Plan *plan = &plans->active;
    bool malformed;
    Value routes = unpack(span(plan->routes, plan->routes_size), &malformed), found, first;
    if (is_due(plan->head.valid_until_s, now_s) || !find(array_items(routes), "task", task, &found))
        return false;

    Value hops = field(found, "hops");
    Items items = array_items(hops);
    next_item(&items, &first);
    *route = (Route){as_int(field(found, "version")), read_hop(first).to, hops.encoded};
    return !is_due(as_instant(field(found, "expires_s")), now_s);
}
