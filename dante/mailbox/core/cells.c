/* Word: a counter that other processes read. Bell: wakes a process that waits for a message. */
#include "core.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

static PyObject *cell_new(PyTypeObject *type, PyObject *args, PyObject *kwargs UNUSED)
{
    PyObject *memory;
    if (!PyArg_ParseTuple(args, "O", &memory))
        return NULL;
    Cell *self = (Cell *)PyType_GenericAlloc(type, 0);
    if (self && hold_view(memory, &self->view, 8) < 0)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void cell_dealloc(Cell *self)
{
    PyBuffer_Release(&self->view);
    free_object(self);
}

static PyObject *word_load(Cell *self, PyObject *none UNUSED)
{
    FENCE(acquire); /* Plain reads made before this load stay before it: they can be validated by it. */
    return PyLong_FromUnsignedLongLong(LOAD(WORD(self), seq_cst));
}

static PyObject *word_store(Cell *self, PyObject *number)
{
    uint64_t value = PyLong_AsUnsignedLongLongMask(number);
    if (value == (uint64_t)-1 && PyErr_Occurred())
        return NULL;
    STORE(WORD(self), value, seq_cst);
    FENCE(release); /* Plain writes made after this store stay after it. */
    Py_RETURN_NONE;
}

static PyMethodDef word_methods[] = {
    {"load", METHOD(word_load), METH_NOARGS, NULL},
    {"store", METHOD(word_store), METH_O, NULL},
    {0},
};
static PyType_Slot word_slots[] = {
    {Py_tp_new, cell_new}, {Py_tp_dealloc, cell_dealloc}, {Py_tp_methods, word_methods}, {0},
};
PyType_Spec word_spec = {"dante.mailbox._core.Word", sizeof(Cell), 0, Py_TPFLAGS_DEFAULT, word_slots};

/* A bell is a futex: a count of rings above one bit that says "somebody sleeps". A ring costs a system call only
 * when that bit is set, and a sleeper that is killed leaves nothing worse than one needless call. */
enum { SLEEPING = 1, ONE_RING = 2 };
#define FUTEX(cell) ((_Atomic uint32_t *)(cell)->view.buf)

void bell_ring(Cell *bell)
{
    uint32_t old = LOAD(FUTEX(bell), relaxed);
    while (!atomic_compare_exchange_weak(FUTEX(bell), &old, (old + ONE_RING) & ~SLEEPING))
        ;
    if (old & SLEEPING)
        syscall(SYS_futex, FUTEX(bell), FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

static PyObject *bell_ring_method(Cell *self, PyObject *none UNUSED)
{
    bell_ring(self);
    Py_RETURN_NONE;
}

static PyObject *bell_count(Cell *self, PyObject *none UNUSED)
{
    return PyLong_FromUnsignedLong(LOAD(FUTEX(self), seq_cst) & ~SLEEPING);
}

/* Waking a sleeping process costs more than all else on a command's way. So a waiter first polls the bell for a
 * moment, and yields its core between looks. It polls only if its last wait of that kind was short, which keeps an idle
 * plant idle. After it has lost its core to a busy process, it pauses its polling for a while.
 * Without polling, a confirmed write takes 3.8 times as long (`benchmarks/side_by_side.py`). */
enum { POLL_NS = 250000, ANSWER_POLL_NS = 2000000, CORE_LOST_NS = 1000000 };
enum { FIRST_PAUSE_NS = 100000000, LONGEST_PAUSE_NS = 2000000000 };
enum { POLLS_TO_FORGET = 8, WAKE_NS = 20000, MOST_SAVED_NS = 20000000 };

/* The core was lost for `lost` ns. If polling has saved more time than that, nothing changes. Otherwise polling pauses.
 * A single loss may be chance. Another one soon after it means a busy machine, so that pause is four times as long. */
static void count_loss(PollState *polling, uint64_t now, uint64_t lost)
{
    if (lost <= polling->saved_ns) {
        polling->saved_ns -= lost;
        return;
    }
    uint64_t first = 16 * lost < FIRST_PAUSE_NS ? 16 * lost : FIRST_PAUSE_NS;
    uint64_t longer = 4 * polling->pause_ns < LONGEST_PAUSE_NS ? 4 * polling->pause_ns : LONGEST_PAUSE_NS;
    polling->pause_ns = polling->polls_since_loss >= POLLS_TO_FORGET || !longer ? first : longer;
    polling->paused_until = now + polling->pause_ns;
    polling->polls_since_loss = polling->saved_ns = 0;
}

/* Polls for at most `poll_ns` ns. True if the bell has rung. */
static bool poll_bell(Cell *self, uint32_t seen, uint64_t began, uint64_t poll_ns, PollState *polling)
{
    polling->polls_since_loss++;
    for (uint64_t now = began; now - began < poll_ns;) {
        sched_yield();
        uint64_t before = now;
        now = monotonic_ns();
        if (now - before > CORE_LOST_NS) {
            count_loss(polling, now, now - before);
            return false;
        }
        if ((LOAD(FUTEX(self), seq_cst) & ~SLEEPING) != seen) {
            polling->saved_ns += polling->saved_ns < MOST_SAVED_NS ? WAKE_NS : 0;
            return true;
        }
    }
    return false;
}

/* True if a signal cut the sleep short. */
static bool sleep_on(Cell *self, uint32_t seen, double seconds)
{
    uint32_t found = seen;
    if (!atomic_compare_exchange_strong(FUTEX(self), &found, seen | SLEEPING) && found != (seen | SLEEPING))
        return false;
    struct timespec timeout = {(time_t)seconds, (long)((seconds - (time_t)seconds) * 1e9)};
    return syscall(SYS_futex, FUTEX(self), FUTEX_WAIT, seen | SLEEPING, &timeout, NULL, 0) < 0 && errno == EINTR;
}

static PyObject *bell_wait(Cell *self, PyObject *const *args, Py_ssize_t count)
{
    if (count != 2 && count_arguments(count, 3) < 0)
        return NULL;
    bool for_answer = count == 3 && args[2] == Py_True;
    uint32_t seen = (uint32_t)PyLong_AsUnsignedLongMask(args[0]);
    double seconds = PyFloat_AsDouble(args[1]);
    if (PyErr_Occurred())
        return NULL;
    if (!(seconds > 0) || (LOAD(FUTEX(self), seq_cst) & ~SLEEPING) != seen)
        Py_RETURN_NONE;
    uint64_t began = monotonic_ns(), poll_ns = for_answer ? ANSWER_POLL_NS : POLL_NS;
    PollState polling = self->polling; /* a copy, as several threads may wait */
    bool interrupted = false;
    bool should_poll = polling.was_short[for_answer] && began > polling.paused_until && seconds * 1e9 > poll_ns;
    Py_BEGIN_ALLOW_THREADS
    if (!should_poll || !poll_bell(self, seen, began, poll_ns, &polling))
        interrupted = sleep_on(self, seen, seconds < 3600 ? seconds : 3600);
    Py_END_ALLOW_THREADS
    polling.was_short[for_answer] =
        monotonic_ns() - began < poll_ns && (LOAD(FUTEX(self), relaxed) & ~SLEEPING) != seen;
    self->polling = polling;
    if (interrupted && PyErr_CheckSignals() < 0)
        return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef bell_methods[] = {
    {"ring", METHOD(bell_ring_method), METH_NOARGS, NULL},
    {"count", METHOD(bell_count), METH_NOARGS, NULL},
    {"wait", METHOD(bell_wait), METH_FASTCALL, NULL},
    {0},
};
static PyType_Slot bell_slots[] = {
    {Py_tp_new, cell_new}, {Py_tp_dealloc, cell_dealloc}, {Py_tp_methods, bell_methods}, {0},
};
PyType_Spec bell_spec = {"dante.mailbox._core.Bell", sizeof(Cell), 0, Py_TPFLAGS_DEFAULT, bell_slots};
