#include "parts.h"

void wake_by(Step *step, double time_s) {
    if (time_s < step->wake_at_s) step->wake_at_s = time_s;
}

void begin_send(Step *step, Span to, const char *packet_type) {
    begin_typed(step->actions, "send");
    pack_name(step->actions, "to", to);
    begin_frame(step->actions, packet_type);
}

void end_send(Step *step) {
    end_frame(step->actions);
    end(step->actions);
}

void end_send_with_status(Agent *agent, Step *step) {
    Packer *out = step->actions;
    begin_map(out, "status");
    pack_float(out, "clock_s", step->now_s);
    pack_str(out, "mode", "nominal");
    pack_float(out, "budget_w", step->budget_w);
    pack_int(out, "plan_version", agent->plans.active.head.version);
    pack_float(out, "stored_bits", custody_bits(&agent->custody));
    pack_int(out, "malformed", agent->working.malformed_frames);
    if (step->sensors.has_charge) pack_float(out, "charge_j", step->sensors.charge_j);
    end(out);
    end_send(step);
}

void give_up(Step *step, Span task, const char *status, const char *reason) {
    Packer *out = step->actions;
    begin_typed(out, "gave_up");
    pack_name(out, "task", task);
    pack_str(out, "status", status);
    pack_str(out, "reason", reason);
    end(out);
}

bool excludes(const Agent *agent, const Device *device, const Bundle *bundle) {
    return device->is_busy && device->task != hash_of(bundle->data.task.id) && !agent->config.share_relays;
}
