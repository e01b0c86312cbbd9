/* Each handler reads its whole packet first, and changes nothing if that is malformed. */
#include <math.h>

#include "parts.h"

static void on_plan(Agent *agent, Step *step, Span sender, Value packet) {
    PlanHead head = read_plan(packet);
    if (*packet.malformed) return;
    const char *refusal =
        plans_stage(&agent->plans, head, packet, agent->name, agent->config.share_relays, step->now_s);
    begin_send(step, sender, "plan_ack");
    pack_int(step->actions, "version", head.version);
    pack_bool(step->actions, "accepted", !refusal);
    if (refusal) pack_str(step->actions, "reason", refusal);
    end_send_with_status(agent, step);
}

static void on_release(Agent *agent, Step *step, Span sender, Value packet) {
    Span task = as_name(field(packet, "task"));
    if (*packet.malformed) return;
    FOR_EACH_BUNDLE (bundle, &agent->custody) {
        if (is_of_task(bundle, task)) bundle->stage = FREE;
    }
}

static void on_queued(Agent *agent, Step *step, Span sender, Value packet) {
    Span task = as_name(field(packet, "task"));
    uint64_t plan_version = as_int(field(packet, "plan_version"));
    if (!*packet.malformed) note_queued(agent, step, task, plan_version);
}

static void on_clock_sync(Agent *agent, Step *step, Span sender, Value packet) {
    double round_trip_s = step->now_s - as_instant(field(packet, "echo_s"));
    double error_s = as_instant(field(packet, "time_s")) + round_trip_s / 2 - step->now_s;
    if (*packet.malformed || !is_due(0, round_trip_s) || fabs(error_s) <= round_trip_s) return;
    agent->working.clock_correction_s += error_s;
    step->now_s += error_s;
    plans_activate(&agent->plans, step->now_s);
    FOR_EACH_BUNDLE (bundle, &agent->custody) { /* pauses keep their length */
        bundle->transfer.answer_due_s += error_s;
        bundle->search.ask_at_s += error_s;
    }
}

static bool take(Agent *agent, const Step *step, const Data *data) {
    Route route;
    Data onward = *data;
    onward.hop++;
    if (!plans_route(&agent->plans, data->task.id, step->now_s, &route)) return false;
    if (!custody_put(&agent->custody, &onward, READY, agent->config.storage_bits)) return false;
    custody_note_taken(&agent->custody, data);
    return true;
}

static void on_data(Agent *agent, Step *step, Span sender, Value packet) {
    Data data = read_data(packet);
    Value payload = field(packet, "payload"), more = field(packet, "more");
    bool has_file = is_present(payload) && as_bin(payload).size > 0;
    if ((is_present(more) && as_bool(more)) || *packet.malformed) return;

    bool taken = !has_file && (custody_has_taken(&agent->custody, &data) || take(agent, step, &data));
    begin_send(step, sender, "custody");
    pack_name(step->actions, "task", data.task.id);
    pack_str(step->actions, "part", PART_NAMES[data.part]);
    pack_int(step->actions, "hop", data.hop);
    pack_str(step->actions, "verdict", taken ? "taken" : "refused");
    end_send(step);
}

/* Any verdict but `taken` is waited out like silence, which gives the receiver time to make room. */
static void on_custody(Agent *agent, Step *step, Span sender, Value packet) {
    Span task = as_name(field(packet, "task")), verdict = as_str(field(packet, "verdict"));
    Bundle *bundle = custody_find(&agent->custody, task, read_part(field(packet, "part")));
    uint64_t hop = as_int(field(packet, "hop"));
    require(packet, span_is(verdict, "taken") || span_is(verdict, "refused") || span_is(verdict, "missing"));
    if (*packet.malformed || !bundle || !span_is(verdict, "taken")) return;
    if (bundle->data.hop == hop && bundle->transfer.receiver == hash_of(sender)) bundle->stage = FREE;
}

static const struct {
    const char *type;
    bool from_planner;
    void (*handle)(Agent *, Step *, Span, Value);
} PACKETS[] = {
    {"plan", true, on_plan},     {"release", true, on_release},
    {"queued", true, on_queued}, {"clock_sync", true, on_clock_sync},
    {"data", false, on_data},    {"custody", false, on_custody},
};

void receive(Agent *agent, Step *step, Span sender, Span frame) {
    bool malformed, handled = false;
    Value packet = unpack(without_crc(frame), &malformed);
    Span type = as_str(field(packet, "type"));
    for (size_t i = 0; i < sizeof PACKETS / sizeof *PACKETS; i++) {
        if (span_is(type, PACKETS[i].type) && span_is(sender, "planner") == PACKETS[i].from_planner) {
            PACKETS[i].handle(agent, step, sender, packet);
            handled = true;
        }
    }
    if (malformed || !handled) agent->working.malformed_frames++;
}
