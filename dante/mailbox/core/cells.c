/* Word: a counter that other processes read. Bell: the wake-up. */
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

/* Waking a sleeper costs more than all else on a command's way. So while rings come back to back, or answers come
 * promptly, a waiter first offers its core to others for a moment and watches the bell. It does so only if its last
 * wait of that kind was as short, which keeps an idle plant idle, and not for a while after it has lost the core to a
 * process that computes. */
enum { LINGER_NS = 250000, ANSWER_NS = 2000000, CROWDED_NS = 1000000, SHY_NS = 100000000, SHYEST_NS = 2000000000 };
enum { UNHARMED_ENOUGH = 8, WAKE_NS = 20000, MOST_SAVED_NS = 20000000 };

/* A loss that the wake-ups saved have paid for changes nothing. Another is chance, once. Losing the core again at once
 * means a busy machine, where each try costs milliseconds. */
static void count_loss(Habit *habit, uint64_t now, uint64_t lost)
{
    if (lost <= habit->saved) {
        habit->saved -= lost;
        return;
    }
    uint64_t by_chance = 16 * lost < SHY_NS ? 16 * lost : SHY_NS, again = 4 * habit->shy_for;
    habit->shy_for = habit->unharmed >= UNHARMED_ENOUGH || !again ? by_chance : again < SHYEST_NS ? again : SHYEST_NS;
    habit->shy_until = now + habit->shy_for;
    habit->unharmed = habit->saved = 0;
}

static bool linger(Cell *self, uint32_t seen, uint64_t began, uint64_t patience, Habit *habit)
{
    habit->unharmed++;
    for (uint64_t now = began; now - began < patience;) {
        sched_yield();
        uint64_t before = now;
        now = monotonic_ns();
        if (now - before > CROWDED_NS) {
            count_loss(habit, now, now - before);
            return false;
        }
        if ((LOAD(FUTEX(self), seq_cst) & ~SLEEPING) != seen) {
            habit->saved += habit->saved < MOST_SAVED_NS ? WAKE_NS : 0;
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
    uint64_t began = monotonic_ns(), patience = for_answer ? ANSWER_NS : LINGER_NS;
    Habit habit = self->habit; /* a copy, as several threads may wait */
    bool interrupted = false, hopeful = habit.brisk[for_answer] && began > habit.shy_until && seconds * 1e9 > patience;
    Py_BEGIN_ALLOW_THREADS
    if (!hopeful || !linger(self, seen, began, patience, &habit))
        interrupted = sleep_on(self, seen, seconds < 3600 ? seconds : 3600);
    Py_END_ALLOW_THREADS
    habit.brisk[for_answer] = monotonic_ns() - began < patience && (LOAD(FUTEX(self), relaxed) & ~SLEEPING) != seen;
    self->habit = habit;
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
