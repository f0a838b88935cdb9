/* Ring: a mailbox with one writer and one reader. RoundRobin: visits many of them in turn.
 *
 * `head` and `tail` count bytes for ever, and each has one writer. Neither side keeps a copy, so a restarted process
 * goes on where the last one stopped, and a message exists only once `head` has passed it.
 *
 * Both are stored scrambled, and each in its own way, so that any damage makes an impossible pair. Stored plainly, a
 * zeroed tail would have old messages read again, and zeros over both would lose messages without a trace.
 */
#include "core.h"

typedef struct {
    PyObject_HEAD
    Py_buffer data;
    Cell *head, *tail, *wants_room, *reader_bell, *writer_bell;
} Ring;

static PyObject *ring_new(PyTypeObject *type, PyObject *args, PyObject *kwargs UNUSED)
{
    PyObject *memory, *head, *tail, *wants_room, *reader_bell, *writer_bell;
    if (!PyArg_ParseTuple(args, "OO!O!O!O!O!", &memory, WordType, &head, WordType, &tail, WordType, &wants_room,
                          BellType, &reader_bell, BellType, &writer_bell))
        return NULL;
    Ring *self = (Ring *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->head = (Cell *)Py_NewRef(head);
    self->tail = (Cell *)Py_NewRef(tail);
    self->wants_room = (Cell *)Py_NewRef(wants_room);
    self->reader_bell = (Cell *)Py_NewRef(reader_bell);
    self->writer_bell = (Cell *)Py_NewRef(writer_bell);
    if (hold_view(memory, &self->data, 16) < 0)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void ring_dealloc(Ring *self)
{
    PyBuffer_Release(&self->data);
    Py_DECREF(self->head);
    Py_DECREF(self->tail);
    Py_DECREF(self->wants_room);
    Py_DECREF(self->reader_bell);
    Py_DECREF(self->writer_bell);
    free_object(self);
}

/* Any two numbers that a stray write is unlikely to leave. */
enum side { HEAD = 0x68656164, TAIL = 0x7461696c };

static inline uint64_t stored(uint64_t index, enum side side) { return index * SCRAMBLE + side; }

static inline uint64_t index_in(uint64_t word, enum side side) { return (word - side) * UNSCRAMBLE; }

static inline uint64_t message_head(uint64_t position, const char *bytes, uint32_t length)
{
    return entry_head(position, length) ^ (uint64_t)check_of(length, bytes, length) << 32;
}

/* Exact for the writer and for the reader, as each owns one of the two. */
static int load_indexes(Ring *self, uint64_t *head, uint64_t *tail)
{
    *tail = index_in(LOAD(WORD(self->tail), seq_cst), TAIL);
    *head = index_in(LOAD(WORD(self->head), acquire), HEAD);
    if (indexes_are_sound(*head, *tail, self->data.len))
        return 0;
    PyErr_SetString(MapFault, "impossible mailbox indexes");
    return -1;
}

static PyObject *ring_put(Ring *self, PyObject *const *args, Py_ssize_t count)
{
    char *message;
    Py_ssize_t length;
    if ((count != 1 && count_arguments(count, 2) < 0) || PyBytes_AsStringAndSize(args[0], &message, &length) < 0)
        return NULL;
    size_t reserve = count == 2 ? PyLong_AsSize_t(args[1]) : 0;
    if (PyErr_Occurred())
        return NULL;
    uint64_t head, tail, capacity = self->data.len;
    if (length > INT32_MAX || reserve > capacity || entry_size(length) + reserve > capacity)
        return PyErr_Format(PyExc_ValueError, "a message of %zd bytes can never fit this mailbox", length);
    for (bool asked = false;; asked = true) {
        if (load_indexes(self, &head, &tail) < 0)
            return NULL;
        if (head - tail + entry_size(length) + reserve <= capacity)
            break;
        if (asked)
            Py_RETURN_FALSE;
        /* Look again after asking: the reader may have made room just before it could see the request. */
        STORE(WORD(self->wants_room), 1, seq_cst);
    }
    circle_store_entry(&self->data, head, message_head(head, message, (uint32_t)length), message);
    STORE(WORD(self->head), stored(head + entry_size(length), HEAD), release);
    bell_ring(self->reader_bell);
    Py_RETURN_TRUE;
}

static void advance_tail(Ring *self, uint64_t tail)
{
    STORE(WORD(self->tail), stored(tail, TAIL), seq_cst);
    if (LOAD(WORD(self->wants_room), seq_cst)) {
        STORE(WORD(self->wants_room), 0, seq_cst);
        bell_ring(self->writer_bell);
    }
}

static PyObject *damaged(uint64_t position)
{
    return PyErr_Format(MapFault, "a damaged message in a mailbox, at %llu", (unsigned long long)position);
}

static PyObject *read_oldest(Ring *self, bool remove)
{
    uint64_t head, tail;
    if (load_indexes(self, &head, &tail) < 0)
        return NULL;
    if (head == tail)
        Py_RETURN_NONE;
    uint64_t entry = LOAD(circle_word(&self->data, tail), relaxed);
    uint32_t length = (uint32_t)entry;
    if (entry_size(length) > head - tail)
        return damaged(tail);
    PyObject *message = PyBytes_FromStringAndSize(NULL, length);
    if (!message)
        return NULL;
    char *bytes = PyBytes_AsString(message);
    circle_load(&self->data, tail + 8, bytes, length);
    if (entry != message_head(tail, bytes, length)) {
        Py_DECREF(message);
        return damaged(tail);
    }
    if (remove)
        advance_tail(self, tail + entry_size(length));
    return message;
}

static PyObject *ring_get(Ring *self, PyObject *none UNUSED) { return read_oldest(self, true); }

static PyObject *ring_peek(Ring *self, PyObject *none UNUSED) { return read_oldest(self, false); }

static PyObject *ring_clear(Ring *self, PyObject *none UNUSED)
{
    STORE(WORD(self->head), stored(0, HEAD), seq_cst);
    STORE(WORD(self->tail), stored(0, TAIL), seq_cst);
    Py_RETURN_NONE;
}

static PyObject *ring_used(Ring *self, PyObject *none UNUSED)
{
    uint64_t head, tail;
    return load_indexes(self, &head, &tail) < 0 ? NULL : PyLong_FromUnsignedLongLong(head - tail);
}

static PyMethodDef ring_methods[] = {
    {"put", METHOD(ring_put), METH_FASTCALL, NULL},
    {"get", METHOD(ring_get), METH_NOARGS, NULL},
    {"peek", METHOD(ring_peek), METH_NOARGS, NULL},
    {"clear", METHOD(ring_clear), METH_NOARGS, NULL},
    {"used", METHOD(ring_used), METH_NOARGS, NULL},
    {0},
};
static PyType_Slot ring_slots[] = {
    {Py_tp_new, ring_new}, {Py_tp_dealloc, ring_dealloc}, {Py_tp_methods, ring_methods}, {0},
};
PyType_Spec ring_spec = {"dante.mailbox._core.Ring", sizeof(Ring), 0, Py_TPFLAGS_DEFAULT, ring_slots};

enum { ROUND_ROBIN_PLACES = 100 };

typedef struct {
    PyObject_HEAD
    Ring *rings[ROUND_ROBIN_PLACES];
    struct {
        word_t *head, *tail;
    } indexes[ROUND_ROBIN_PLACES]; /* theirs, side by side: a look at all of them then touches little memory */
    int turn;
} RoundRobin;

static void round_robin_dealloc(RoundRobin *self)
{
    for (int place = 0; place < ROUND_ROBIN_PLACES; place++)
        Py_XDECREF((PyObject *)self->rings[place]);
    free_object(self);
}

static PyObject *round_robin_set_ring(RoundRobin *self, PyObject *args)
{
    int place;
    PyObject *ring;
    if (!PyArg_ParseTuple(args, "iO", &place, &ring))
        return NULL;
    if (place < 0 || place >= ROUND_ROBIN_PLACES || (ring != Py_None && Py_TYPE(ring) != RingType))
        return PyErr_Format(PyExc_ValueError, "it takes a Ring or None at places 0 to %d", ROUND_ROBIN_PLACES - 1);
    PyObject *old = (PyObject *)self->rings[place];
    Ring *seated = self->rings[place] = ring == Py_None ? NULL : (Ring *)Py_NewRef(ring);
    self->indexes[place].head = seated ? WORD(seated->head) : NULL;
    self->indexes[place].tail = seated ? WORD(seated->tail) : NULL;
    Py_XDECREF(old);
    Py_RETURN_NONE;
}

static PyObject *round_robin_next(RoundRobin *self, PyObject *none UNUSED)
{
    for (int left = ROUND_ROBIN_PLACES, place = self->turn; left; left--) {
        if (++place == ROUND_ROBIN_PLACES)
            place = 0;
        word_t *head = self->indexes[place].head, *tail = self->indexes[place].tail;
        if (head && LOAD(head, relaxed) - HEAD != LOAD(tail, relaxed) - TAIL)
            return PyLong_FromLong(self->turn = place);
    }
    Py_RETURN_NONE;
}

static PyMethodDef round_robin_methods[] = {
    {"set_ring", METHOD(round_robin_set_ring), METH_VARARGS, NULL},
    {"next", METHOD(round_robin_next), METH_NOARGS, NULL},
    {0},
};
static PyType_Slot round_robin_slots[] = {
    {Py_tp_new, PyType_GenericNew}, {Py_tp_dealloc, round_robin_dealloc}, {Py_tp_methods, round_robin_methods}, {0},
};
PyType_Spec round_robin_spec = {
    "dante.mailbox._core.RoundRobin", sizeof(RoundRobin), 0, Py_TPFLAGS_DEFAULT, round_robin_slots};
