#include "parts.h"
#include "power.h"

static void transmit(Agent *agent, Step *step, Bundle *bundle, Span to, const Path *path) {
    const Data *data = &bundle->data;
    const Channel *own = &path->channels[0];
    double price_w = path_cost_within(path, data->bits, data->arrive_by_s - step->now_s).price_w;
    double power_w = best_power_w(path->radio, own, price_w);
    double sent_s = step->now_s + airtime_s(own, power_w, data->bits);
    double flight_s = own->link.distance_m / LIGHT_M_PER_S;

    Packer *out = step->actions;
    begin_typed(out, "transmit");
    pack_name(out, "to", to);
    pack_float(out, "power_w", power_w);
    begin_frame(out, "data");
    pack_encoded(out, "task", data->task.encoded);
    pack_str(out, "part", PART_NAMES[data->part]);
    pack_float(out, "share", data->share);
    pack_float(out, "bits", data->bits);
    pack_int(out, "hop", data->hop);
    pack_float(out, "arrive_by_s", data->arrive_by_s);
    pack_float(out, "price_w", price_w);
    if (sent_s + flight_s <= MAX_FLOAT) pack_float(out, "expected_s", sent_s + flight_s);
    end_frame(out);
    end(out);

    agent->working.radio = (Device){true, hash_of(data->task.id), power_w, sent_s};
    bundle->stage = ON_AIR;
    bundle->transfer.receiver = hash_of(to);
    bundle->transfer.attempts++;
    bundle->transfer.patience_s = 2 * flight_s + agent->config.timeout_s;
}

void forward(Agent *agent, Step *step, Bundle *bundle) {
    const Working *working = &agent->working;
    Route route;
    Link measured;
    if (!find_way(agent, step, bundle, &route, &measured)) return;
    if (working->radio.is_busy || excludes(agent, &working->cpu, bundle)) return;

    /* C4 charges a source's processor against the hop of its product, even once it has stopped. */
    bool is_own_product = bundle->data.part == PRODUCT && bundle->data.hop == 0;
    double budget_w =
        step->budget_w - (is_own_product || working->cpu.is_busy ? agent->config.cpu.power_w : 0);
    if (budget_w <= 0) {
        wake_by(step, step->now_s + POWER_RECHECK_S);
        return;
    }
    Path path;
    path_along(&path, &agent->config.radio, &route, measured, budget_w);
    transmit(agent, step, bundle, route.next, &path);
}

void finish_sending(Agent *agent, const Step *step) {
    agent->working.radio = (Device){.is_busy = false};
    FOR_EACH_BUNDLE (bundle, &agent->custody) {
        if (bundle->stage != ON_AIR) continue;
        bundle->stage = AWAITING;
        bundle->transfer.answer_due_s = step->now_s + bundle->transfer.patience_s;
    }
}

void await_answer(Agent *agent, Step *step, Bundle *bundle) {
    if (is_due(bundle->transfer.answer_due_s, step->now_s)) {
        bundle->stage = READY;
    } else {
        wake_by(step, bundle->transfer.answer_due_s);
    }
}
