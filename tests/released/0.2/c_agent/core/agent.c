#include <math.h>
#include <string.h>

#include "parts.h"

static void boot(Agent *agent, Step *step, const Config *config, bool reset) {
    agent->config = *config;
    memset(&agent->working, 0, sizeof agent->working);
    if (!reset) {
        memset(&agent->plans, 0, sizeof agent->plans);
        memset(&agent->custody, 0, sizeof agent->custody);
    }
    FOR_EACH_BUNDLE (bundle, &agent->custody) { /* a reset stops the devices and the timers */
        if (bundle->stage == PROCESSING) bundle->stage = UNPROCESSED;
        if (bundle->stage > READY) bundle->stage = READY;
        bundle->transfer.attempts = 0;
        bundle->search.is_asking = false;
    }
    begin_typed(step->actions, "arm_watchdog");
    pack_float(step->actions, "timeout_s", config->watchdog_s);
    end(step->actions);
}

static double budget_w(const Config *config, const Sensors *sensors) {
    if (!config->has_battery || !sensors->has_charge) return sensors->supply_w;
    double share = (sensors->charge_j - config->reserve_j) / (config->full_power_j - config->reserve_j);
    return sensors->supply_w * fmin(1, fmax(0, share));
}

static void handle(Agent *agent, Step *step, const Event *event) {
    switch (event->type) {
    case NEW_TASK: admit(agent, step, &event->as.new_task); break;
    case RECEIVE: receive(agent, step, event->as.receive.sender, event->as.receive.frame); break;
    case SENT: finish_sending(agent, step); break;
    case PROCESSED: finish_processing(agent, event->as.task); break;
    case CAPTURE: agent->working.captured_task = hash_of(event->as.task); break;
    default: break;
    }
}

/* Decide, then start the processor, then the radio, which gets the power that is left. */
static void work(Agent *agent, Step *step) {
    static const struct {
        Stage stage;
        void (*advance)(Agent *, Step *, Bundle *);
    } ROUNDS[] = {{UNDECIDED, decide}, {UNPROCESSED, process}, {AWAITING, await_answer}, {READY, forward}};

    Bundle *bundles[MAX_BUNDLES];
    size_t count = custody_by_deadline(&agent->custody, bundles);
    for (size_t round = 0; round < sizeof ROUNDS / sizeof *ROUNDS; round++) {
        for (size_t i = 0; i < count; i++) {
            if (bundles[i]->stage != ROUNDS[round].stage) continue;
            if (step->actions->capacity - step->actions->size < MAX_ACTIONS_BYTES) {
                wake_by(step, step->now_s);
                return;
            }
            ROUNDS[round].advance(agent, step, bundles[i]);
        }
    }
}

void agent_step(Agent *agent, Step *step, const Event *event) {
    if (event->type == BOOT) boot(agent, step, &event->as.boot.config, event->as.boot.reset);
    step->now_s += agent->working.clock_correction_s;
    step->budget_w = budget_w(&agent->config, &step->sensors);
    step->wake_at_s = INFINITY;

    plans_activate(&agent->plans, step->now_s);
    handle(agent, step, event);
    work(agent, step);

    if (agent->plans.has_staged) wake_by(step, agent->plans.staged.head.valid_from_s);
    step->wake_at_s -= agent->working.clock_correction_s;
}
