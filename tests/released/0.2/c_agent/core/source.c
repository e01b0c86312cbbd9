#include <math.h>

#include "parts.h"
#include "power.h"

/* Cloud and edge are indexed by the Part that each sends. */
enum { NEITHER = -1, OPTIONS = 2 };

static double ground_time_s(const Cpu *cpu, double bits) {
    return bits * cpu->cycles_per_bit / cpu->ground_frequency_hz;
}

static double edge_time_s(const Cpu *cpu, double bits) {
    return bits * cpu->cycles_per_bit / cpu->frequency_hz;
}

void admit(Agent *agent, Step *step, const Task *task) {
    if (agent->working.captured_task == hash_of(task->id)) {
        give_up(step, task->id, "lost", "this agent carries no files");
        return;
    }
    Data data = {.task = *task, .part = RAW, .share = 1, .bits = task->size_bits};
    Bundle *bundle = custody_put(&agent->custody, &data, UNDECIDED, agent->config.storage_bits);
    if (bundle) { /* the planner knows of the task already, so allow it time */
        bundle->search = (Search){.is_asking = true, .ask_at_s = step->now_s + 2 * agent->config.timeout_s};
    } else {
        give_up(step, task->id, "lost", "its source had no room to store it");
    }
}

static double cpu_wait_s(Agent *agent, const Step *step) {
    const Device *cpu = &agent->working.cpu;
    double wait_s = cpu->is_busy ? fmax(0, cpu->free_at_s - step->now_s) : 0;
    FOR_EACH_BUNDLE (bundle, &agent->custody) {
        if (bundle->stage == UNPROCESSED) wait_s += edge_time_s(&agent->config.cpu, bundle->data.bits);
    }
    return wait_s;
}

/* What each option costs from now until the product is ready at a station. */
static void weigh(Agent *agent, const Step *step, const Task *task, const Route *route, Link measured,
                  double available_s, Cost options[OPTIONS]) {
    const Cpu *cpu = &agent->config.cpu;
    double ground_s = ground_time_s(cpu, task->size_bits), edge_s = edge_time_s(cpu, task->size_bits);
    double on_board_s = cpu_wait_s(agent, step) + edge_s;
    Path path;

    path_along(&path, &agent->config.radio, route, measured, step->budget_w);
    options[RAW] = path_cost_within(&path, task->size_bits, available_s - ground_s);
    options[RAW].time_s += ground_s;

    path_along(&path, &agent->config.radio, route, measured, step->budget_w - cpu->power_w);
    options[PRODUCT] = path_cost_within(&path, task->size_bits / task->reduction, available_s - on_board_s);
    options[PRODUCT].time_s += on_board_s;
    options[PRODUCT].energy_j += cpu->power_w * edge_s;
}

static int cheaper_in_time(const Cost options[OPTIONS]) {
    if (!options[PRODUCT].in_time) return options[RAW].in_time ? RAW : NEITHER;
    return options[RAW].in_time && options[RAW].energy_j <= options[PRODUCT].energy_j ? RAW : PRODUCT;
}

static bool is_possible(const Cost *option) {
    return option->time_s <= MAX_FLOAT && option->energy_j <= MAX_FLOAT;
}

static void pack_option(Packer *out, const char *key, const Cpu *cpu, int part, const Cost *option) {
    if (!is_possible(option)) return;
    begin_map(out, key);
    pack_float(out, "edge_share", part == PRODUCT);
    pack_float(out, "frequency_hz", cpu->frequency_hz);
    pack_float(out, "energy_j", option->energy_j);
    pack_float(out, "latency_s", option->time_s);
    pack_bool(out, "feasible", option->in_time);
    pack_float(out, "price_w", option->price_w);
    end(out);
}

static void report(Packer *out, const Cpu *cpu, Span task, const Cost options[OPTIONS], int chosen,
                   const Cost *taken) {
    begin_typed(out, "decided");
    pack_name(out, "task", task);
    begin_array(out, "options");
    for (int part = 0; part < OPTIONS; part++) pack_option(out, NULL, cpu, part, &options[part]);
    end(out);
    if (chosen != NEITHER) pack_option(out, "chosen", cpu, chosen, &taken[chosen]);
    end(out);
}

void decide(Agent *agent, Step *step, Bundle *bundle) {
    const Config *config = &agent->config;
    Data *data = &bundle->data;
    Route route;
    Link measured;
    if (!find_way(agent, step, bundle, &route, &measured)) return;

    Cost options[OPTIONS], unhurried[OPTIONS], *among = options;
    weigh(agent, step, &data->task, &route, measured, data->task.due_s - step->now_s, options);
    if (!is_possible(&options[RAW]) && (config->keep_late || step->now_s < data->task.due_s)) {
        wake_by(step, step->now_s + POWER_RECHECK_S);
        return;
    }
    if (cheaper_in_time(options) == NEITHER && config->keep_late) {
        weigh(agent, step, &data->task, &route, measured, INFINITY, among = unhurried);
    }
    int chosen = cheaper_in_time(among);
    report(step->actions, &config->cpu, data->task.id, options, chosen, among);

    if (chosen == NEITHER) {
        give_up(step, data->task.id, "infeasible", "neither edge nor cloud meets the deadline");
        bundle->stage = FREE;
    } else if (chosen == RAW) {
        data->arrive_by_s = data->task.due_s - ground_time_s(&config->cpu, data->bits);
        bundle->stage = READY;
    } else {
        data->arrive_by_s = data->task.due_s;
        bundle->stage = UNPROCESSED;
    }
}

void process(Agent *agent, Step *step, Bundle *bundle) {
    const Cpu *cpu = &agent->config.cpu;
    const Data *data = &bundle->data;
    Working *working = &agent->working;
    if (working->cpu.is_busy || excludes(agent, &working->radio, bundle)) return;
    if (step->budget_w <= cpu->power_w) {
        bundle->stage = UNDECIDED;
        wake_by(step, step->now_s);
        return;
    }
    if (step->budget_w < cpu->power_w + working->radio.power_w) return;

    begin_typed(step->actions, "process");
    pack_name(step->actions, "task", data->task.id);
    pack_float(step->actions, "bits", data->bits);
    pack_float(step->actions, "frequency_hz", cpu->frequency_hz);
    end(step->actions);
    double done_s = step->now_s + edge_time_s(cpu, data->bits);
    working->cpu = (Device){true, hash_of(data->task.id), cpu->power_w, done_s};
    bundle->stage = PROCESSING;
}

void finish_processing(Agent *agent, Span task) {
    if (agent->working.cpu.task != hash_of(task)) return;
    agent->working.cpu = (Device){.is_busy = false};
    Bundle *bundle = custody_find(&agent->custody, task, RAW);
    if (bundle && bundle->stage == PROCESSING) {
        bundle->data.part = PRODUCT;
        bundle->data.bits /= bundle->data.task.reduction;
        bundle->stage = READY;
    }
}
