#include "parts.h"

#define ASK_EVERY_S 2.0
/* The planner stores what it has queued, so a reminder matters only if it loses its storage. */
#define REMIND_EVERY_S 60.0

static void ask(Agent *agent, Step *step, Bundle *bundle, const Route *failed) {
    Search *search = &bundle->search;
    if (!search->is_asking) {
        search->is_asking = true;
        search->is_queued = false;
        search->ask_at_s = step->now_s;
    }
    if (is_due(search->ask_at_s, step->now_s)) {
        begin_send(step, span_of("planner"), "route_request");
        pack_encoded(step->actions, "task", bundle->data.task.encoded);
        if (failed && !search->is_queued) pack_name(step->actions, "unreachable", failed->next);
        end_send_with_status(agent, step);
        search->ask_at_s = step->now_s + ASK_EVERY_S;
    }
    wake_by(step, search->ask_at_s);
}

static bool measure(const Step *step, Span peer, Link *link) {
    Value links = step->sensors.links;
    Value reading = is_present(links) ? field_named(links, peer) : links;
    if (is_present(reading)) *link = read_link(reading);
    return is_present(reading);
}

bool find_way(Agent *agent, Step *step, Bundle *bundle, Route *route, Link *measured) {
    Search *search = &bundle->search;
    Transfer *transfer = &bundle->transfer;
    bool has_route = plans_route(&agent->plans, bundle->data.task.id, step->now_s, route);
    if (has_route && route->version >= search->least_version) {
        if (search->is_asking || transfer->receiver != hash_of(route->next)) transfer->attempts = 0;
        search->is_asking = false;
        if (transfer->attempts < agent->config.attempts && measure(step, route->next, measured)) return true;
        search->least_version = route->version + 1;
    }
    ask(agent, step, bundle, has_route ? route : NULL);
    return false;
}

void note_queued(Agent *agent, const Step *step, Span task, uint64_t plan_version) {
    FOR_EACH_BUNDLE (bundle, &agent->custody) {
        if (is_of_task(bundle, task) && plan_version == agent->plans.active.head.version) {
            bundle->search.is_queued = true;
            bundle->search.ask_at_s = step->now_s + REMIND_EVERY_S;
        }
    }
}
