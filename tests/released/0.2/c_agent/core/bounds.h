/* Every bound of the agent. Nothing is allocated, so these fix its memory. Override them with -D. */
#ifndef BOUNDS_H
#define BOUNDS_H

/* The largest message taken, which `hello` states. A plan of any size that arrives can be kept. */
#ifndef MAX_MESSAGE_BYTES
#define MAX_MESSAGE_BYTES 4096
#endif

/* A plan with a longer route is refused. A hop takes 64 bytes or more as Sat2C encodes it. */
#ifndef MAX_HOPS
#define MAX_HOPS (MAX_MESSAGE_BYTES / 64)
#endif

/* Parts of tasks in custody. Data beyond them is refused, and a new task is given up. */
#ifndef MAX_BUNDLES
#define MAX_BUNDLES 16
#endif

/* A Task as encoded, with the same consequences. Two names of 100 ASCII characters fit. */
#ifndef MAX_TASK_BYTES
#define MAX_TASK_BYTES 320
#endif

/* The latest transfers taken, by which a repeat is known after its data has moved on. */
#ifndef REMEMBERED_TRANSFERS
#define REMEMBERED_TRANSFERS 64
#endif

/* 100 characters of UTF-8. */
#define MAX_NAME_BYTES 400
/* What one event or one bundle can add to a reply. Bundles that find less room wait for the next step. */
#define MAX_ACTIONS_BYTES (MAX_TASK_BYTES + MAX_NAME_BYTES + 512)
#define MAX_REPLY_BYTES (2 * MAX_ACTIONS_BYTES)

#endif
