/* The part of DANTE that needs memory fences.
 *
 * Layouts are declared in layouts.py and arrive here as views and offsets. Whatever is read from the map may be
 * garbage: every index and length is checked before use, and a bad one raises MapFault.
 */
#ifndef DANTE_CORE_H
#define DANTE_CORE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <time.h>

_Static_assert(ATOMIC_LLONG_LOCK_FREE == 2, "atomics shared between processes must be lock-free");

typedef _Atomic uint64_t word_t;

#define LOAD(word, order) atomic_load_explicit(word, memory_order_##order)
#define STORE(word, value, order) atomic_store_explicit(word, value, memory_order_##order)
#define FENCE(order) atomic_thread_fence(memory_order_##order)
#define METHOD(function) ((PyCFunction)(void (*)(void))(function))
#define UNUSED __attribute__((unused))

/* What a bell's waiter remembers, to decide whether to poll before it sleeps. See cells.c. */
typedef struct {
    bool was_short[2];         /* was the last ordinary wait, and the last wait for an answer, a short one? */
    uint64_t pause_ns;         /* how long it paused its polling when it last lost its core */
    uint64_t paused_until;     /* when it may poll again */
    uint64_t polls_since_loss; /* how often it has polled since then */
    uint64_t saved_ns;         /* the time that polling has saved, less what it has lost */
} PollState;

/* Word and Bell are both one aligned cell of the map. */
typedef struct {
    PyObject_HEAD
    Py_buffer view;
    PollState polling;
} Cell;

#define WORD(cell) ((word_t *)(cell)->view.buf)

extern PyObject *MapFault;
extern PyTypeObject *WordType, *BellType, *RingType, *RoundRobinType, *LogType, *RecordsType;
extern PyTypeObject *DevilLivenessType, *GatherType;
extern PyType_Spec word_spec, bell_spec, ring_spec, round_robin_spec, log_spec, records_spec, source_spec, gather_spec;

int hold_view(PyObject *memory, Py_buffer *view, Py_ssize_t at_least);
void free_object(void *self);
int count_arguments(Py_ssize_t given, Py_ssize_t wanted);
void bell_ring(Cell *bell);

static inline uint64_t monotonic_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000u + (uint64_t)now.tv_nsec;
}

/* A check on messages and records, after Fletcher. It is against accidents, not attacks; that of zeros is zero. */

#define SCRAMBLE UINT64_C(0x9e3779b97f4a7c15)
#define UNSCRAMBLE UINT64_C(0xf1de83e19937733d)
_Static_assert(SCRAMBLE * UNSCRAMBLE == 1, "one undoes the other");

typedef struct {
    uint64_t words, order;
} Sum;

static inline uint64_t mixed(uint64_t word)
{
    word *= SCRAMBLE;
    return word ^ word >> 32;
}

static inline void sum_add(Sum *sum, uint64_t word) { sum->order += sum->words += word; }

static inline uint32_t sum_check(Sum sum) { return (uint32_t)mixed(mixed(mixed(sum.order) ^ sum.words)); }

static inline uint32_t check_of(uint64_t salt, const char *bytes, size_t length)
{
    Sum sum = {0};
    uint64_t word;
    sum_add(&sum, salt);
    for (; length >= 8; length -= 8, bytes += 8) {
        memcpy(&word, bytes, 8);
        sum_add(&sum, word);
    }
    if (length) {
        word = 0;
        memcpy(&word, bytes, length);
        sum_add(&sum, word);
    }
    return sum_check(sum);
}

/* Rings and logs hold entries: one word with the length and a check on it, then the bytes, padded to a word. */

static inline uint64_t entry_size(uint64_t length) { return 8 + ((length + 7) & ~(uint64_t)7); }

/* The check includes the position, so that an entry from an earlier lap does not pass. */
static inline uint64_t entry_head(uint64_t position, uint32_t length)
{
    return length | (uint64_t)(~length ^ (uint32_t)(position >> 3)) << 32;
}

static inline bool indexes_are_sound(uint64_t head, uint64_t tail, uint64_t capacity)
{
    return head - tail <= capacity && (head | tail) % 8 == 0;
}

/* Copies that may race with the other side by design, so each word is an atomic access. */

static inline void store_words(word_t *to, const char *from, size_t length)
{
    uint64_t word;
    for (; length >= 8; length -= 8, from += 8) {
        memcpy(&word, from, 8);
        STORE(to++, word, relaxed);
    }
    if (length) {
        word = 0;
        memcpy(&word, from, length);
        STORE(to, word, relaxed);
    }
}

static inline void load_words(char *to, word_t *from, size_t length)
{
    uint64_t word;
    for (; length >= 8; length -= 8, to += 8) {
        word = LOAD(from++, relaxed);
        memcpy(to, &word, 8);
    }
    if (length) {
        word = LOAD(from, relaxed);
        memcpy(to, &word, length);
    }
}

/* `position` is a multiple of 8, and `length` at most the capacity. */
static inline void circle_load(const Py_buffer *data, uint64_t position, char *to, size_t length)
{
    size_t at = position % data->len, first = (size_t)data->len - at < length ? (size_t)data->len - at : length;
    load_words(to, (word_t *)data->buf + at / 8, first);
    load_words(to + first, data->buf, length - first);
}

static inline word_t *circle_word(const Py_buffer *data, uint64_t position)
{
    return (word_t *)data->buf + position % data->len / 8;
}

static inline void circle_store_entry(const Py_buffer *data, uint64_t position, uint64_t head, const char *from)
{
    size_t length = (uint32_t)head;
    size_t at = (position + 8) % data->len, first = (size_t)data->len - at < length ? (size_t)data->len - at : length;
    STORE(circle_word(data, position), head, relaxed);
    store_words((word_t *)data->buf + at / 8, from, first);
    store_words(data->buf, from + first, length - first);
}

/* Records: a seal and two copies of the body. See records.c. */
typedef struct {
    PyObject_HEAD
    Py_buffer view;
} Records;

word_t *record_at(Records *records, Py_ssize_t offset, Py_ssize_t size);
PyObject *record_copy(word_t *record, Py_ssize_t size);

enum { RECORD_TRIES = 10000, SEQUENCE_BITS = 40 };

static inline uint64_t sequence_of(uint64_t seal) { return seal & ((UINT64_C(1) << SEQUENCE_BITS) - 1); }

/* The seal as it was before the write that may be under way. */
static inline uint64_t at_rest(uint64_t seal) { return seal & ~(uint64_t)1; }

static inline uint64_t seal_of(uint64_t sequence, uint32_t check) { return sequence | (uint64_t)check << SEQUENCE_BITS; }

static inline word_t *record_body(word_t *record, Py_ssize_t size, uint64_t seal)
{
    return record + 1 + (seal >> 1 & 1) * (size / 8);
}

/* After reading the body that `seal` named: has the writer kept out of it? */
static inline bool record_held(word_t *record, uint64_t seal)
{
    FENCE(acquire);
    return sequence_of(LOAD(record, relaxed) - at_rest(seal)) <= 2;
}

#endif
