/* Custody: the data that this satellite answers for until the next hop has taken it. */
#ifndef CUSTODY_H
#define CUSTODY_H

#include "bounds.h"
#include "messages.h"

/* A bundle's life. A relay's begins at READY, and a `release` ends any.
 *
 *   From            When                                       To
 *   UNDECIDED       it has a route                             READY (cloud), UNPROCESSED (edge) or FREE
 *   UNPROCESSED     the processor and its power are free       PROCESSING
 *   UNPROCESSED     the budget no longer covers the processor  UNDECIDED
 *   PROCESSING      `processed`                                READY
 *   READY           it has a route, the radio and some power   ON_AIR
 *   ON_AIR          `sent`                                     AWAITING
 *   AWAITING        the time is up                             READY
 *   the last three  the receiver says `taken`                  FREE
 */
typedef enum { FREE, UNDECIDED, UNPROCESSED, PROCESSING, READY, ON_AIR, AWAITING } Stage;

/* Offering a bundle to one receiver. */
typedef struct {
    Hash receiver;
    uint64_t attempts;
    double patience_s, answer_due_s;
} Transfer;

/* Asking the planner for a way on. */
typedef struct {
    uint64_t least_version; /* routes below it have failed */
    bool is_asking, is_queued;
    double ask_at_s;
} Search;

typedef struct {
    Stage stage;
    Data data; /* as this satellite sends it; its task lies in `task_bytes` */
    Transfer transfer;
    Search search;
    uint8_t task_bytes[MAX_TASK_BYTES];
} Bundle;

/* Starts as all zeros. */
typedef struct {
    Bundle bundles[MAX_BUNDLES];
    Hash taken[REMEMBERED_TRANSFERS];
    size_t oldest_taken;
} Custody;

#define FOR_EACH_BUNDLE(bundle, custody) \
    for (Bundle *bundle = (custody)->bundles; bundle < (custody)->bundles + MAX_BUNDLES; bundle++)

bool is_of_task(const Bundle *bundle, Span task);
Bundle *custody_find(Custody *custody, Span task, Part part);
double custody_bits(Custody *custody);
/* Replaces any bundle of the same task and part. NULL if there is no room. */
Bundle *custody_put(Custody *custody, const Data *data, Stage stage, double capacity_bits);
/* All bundles, earliest deadline first. Returns how many. */
size_t custody_by_deadline(Custody *custody, Bundle *sorted[MAX_BUNDLES]);

/* Whether data with this task, part and hop was taken before. */
bool custody_has_taken(Custody *custody, const Data *data);
void custody_note_taken(Custody *custody, const Data *data);

#endif
