/* DevilLiveness: is a DEVIL still the same, and alive? Gather: numbers out of many records in one call. */
#include "core.h"

#include <math.h>

typedef struct {
    PyObject_HEAD
    Records *records;
    Cell *incarnation, *beat;
    unsigned long long expected, timeout;
    Py_ssize_t good_until_at;
} DevilLiveness;

static PyObject *source_new(PyTypeObject *type, PyObject *args, PyObject *kwargs UNUSED)
{
    PyObject *records, *incarnation, *beat;
    unsigned long long expected, timeout;
    Py_ssize_t good_until_at;
    if (!PyArg_ParseTuple(args, "O!O!KO!Kn", RecordsType, &records, WordType, &incarnation, &expected, WordType, &beat,
                          &timeout, &good_until_at))
        return NULL;
    DevilLiveness *self = (DevilLiveness *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->records = (Records *)Py_NewRef(records);
    self->incarnation = (Cell *)Py_NewRef(incarnation);
    self->beat = (Cell *)Py_NewRef(beat);
    self->expected = expected;
    self->timeout = timeout;
    self->good_until_at = good_until_at;
    return (PyObject *)self;
}

static void source_dealloc(DevilLiveness *self)
{
    Py_DECREF(self->records);
    Py_DECREF(self->incarnation);
    Py_DECREF(self->beat);
    free_object(self);
}

/* Asked after a read: were the offsets still this DEVIL's, and has it beaten lately? The beat may be a little newer
 * than `now`; one far in the future is garbage. */
static inline bool is_live(DevilLiveness *self, uint64_t now)
{
    uint64_t beat = LOAD(WORD(self->beat), acquire);
    return LOAD(WORD(self->incarnation), acquire) == self->expected && beat
           && (beat > now ? beat - now : now - beat) < self->timeout;
}

static PyObject *source_live(DevilLiveness *self, PyObject *none UNUSED)
{
    return PyBool_FromLong(is_live(self, monotonic_ns()));
}

static PyMethodDef source_methods[] = {{"live", METHOD(source_live), METH_NOARGS, NULL}, {0}};
static PyType_Slot source_slots[] = {
    {Py_tp_new, source_new}, {Py_tp_dealloc, source_dealloc}, {Py_tp_methods, source_methods}, {0},
};
PyType_Spec source_spec = {
    "dante.mailbox._core.DevilLiveness", sizeof(DevilLiveness), 0, Py_TPFLAGS_DEFAULT, source_slots};

typedef struct {
    DevilLiveness *source; /* NULL for a value that has no record at present */
    word_t *record;
    Py_ssize_t size, at;
    int code; /* as in the struct module: 'd' a float, 'q' an integer, '?' a truth value; each fills a word */
    uint64_t seal, value, good_until; /* as last found whole: only a record that has changed is checked again */
} Place;

typedef struct {
    PyObject_HEAD
    Place *places;
    Py_ssize_t count;
} Gather;

static bool holds_word(Py_ssize_t size, Py_ssize_t at) { return at >= 0 && at % 8 == 0 && at < size; }

static int fill_place(Place *place, PyObject *item)
{
    DevilLiveness *source;
    Py_ssize_t offset;
    if (item == Py_None)
        return 0;
    if (!PyArg_Parse(item, "(O!nnnC)", DevilLivenessType, &source, &offset, &place->size, &place->at, &place->code)
        || !(place->record = record_at(source->records, offset, place->size)))
        return -1;
    if (!holds_word(place->size, place->at) || !holds_word(place->size, source->good_until_at)) {
        PyErr_Format(MapFault, "impossible field (at %zd of %zd bytes)", place->at, place->size);
        return -1;
    }
    place->source = (DevilLiveness *)Py_NewRef((PyObject *)source);
    return 0;
}

static PyObject *gather_new(PyTypeObject *type, PyObject *args, PyObject *kwargs UNUSED)
{
    PyObject *items;
    if (!PyArg_ParseTuple(args, "O!", &PyTuple_Type, &items))
        return NULL;
    Gather *self = (Gather *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->places = PyMem_Calloc(PyTuple_Size(items), sizeof(Place));
    if (!self->places) {
        Py_DECREF(self);
        return PyErr_NoMemory();
    }
    for (; self && self->count < PyTuple_Size(items);) {
        if (fill_place(&self->places[self->count], PyTuple_GetItem(items, self->count)) < 0)
            Py_CLEAR(self);
        else
            self->count++;
    }
    return (PyObject *)self;
}

static void gather_dealloc(Gather *self)
{
    for (Py_ssize_t index = 0; index < self->count; index++)
        Py_XDECREF((PyObject *)self->places[index].source);
    PyMem_Free(self->places);
    free_object(self);
}

enum verdict { GOOD, NOT_GOOD, SOURCE_LOST };

/* False if the record is damaged. */
static bool refresh(Place *place)
{
    Py_ssize_t words = place->size / 8, value_at = place->at / 8, good_until_at = place->source->good_until_at / 8;
    for (int tries = RECORD_TRIES; tries; tries--) {
        uint64_t seal = at_rest(LOAD(place->record, acquire));
        word_t *body = record_body(place->record, place->size, seal);
        uint64_t value = LOAD(body + value_at, relaxed), good_until = LOAD(body + good_until_at, relaxed);
        Sum sum = {0};
        sum_add(&sum, sequence_of(seal));
#pragma GCC unroll 4
        for (Py_ssize_t at = 0; at < words; at++)
            sum_add(&sum, LOAD(body + at, relaxed));
        if (!record_held(place->record, seal))
            continue;
        if (seal != seal_of(sequence_of(seal), sum_check(sum)))
            return false;
        place->seal = seal;
        place->value = value;
        place->good_until = good_until;
        return true;
    }
    return false;
}

static inline enum verdict read_place(Place *place, uint64_t now, uint64_t *value)
{
    if (!place->source)
        return SOURCE_LOST;
    bool whole = at_rest(LOAD(place->record, acquire)) == place->seal || refresh(place);
    *value = place->value;
    return !is_live(place->source, now) ? SOURCE_LOST : whole && now < place->good_until ? GOOD : NOT_GOOD;
}

static inline double as_double(int code, uint64_t word)
{
    double value;
    memcpy(&value, &word, 8);
    return code == 'd' ? value : (double)(int64_t)word;
}

static PyObject *gather_first(Gather *self, PyObject *none UNUSED)
{
    uint64_t word;
    if (!self->count || read_place(self->places, monotonic_ns(), &word) != GOOD)
        Py_RETURN_NONE;
    switch (self->places->code) {
    case 'd':
        return PyFloat_FromDouble(as_double('d', word));
    case '?':
        return PyBool_FromLong(word != 0);
    default:
        return PyLong_FromLongLong((int64_t)word);
    }
}

static PyObject *gather_into(Gather *self, PyObject *memory)
{
    Py_buffer out;
    if (hold_view(memory, &out, self->count * 8) < 0)
        return NULL;
    uint64_t word, now = monotonic_ns();
    bool all_live = true;
    for (Py_ssize_t index = 0; index < self->count; index++) {
        enum verdict verdict = read_place(&self->places[index], now, &word);
        ((double *)out.buf)[index] = verdict == GOOD ? as_double(self->places[index].code, word) : NAN;
        all_live &= verdict != SOURCE_LOST;
    }
    PyBuffer_Release(&out);
    return PyBool_FromLong(all_live);
}

static PyMethodDef gather_methods[] = {
    {"first", METHOD(gather_first), METH_NOARGS, NULL},
    {"into", METHOD(gather_into), METH_O, NULL},
    {0},
};
static PyType_Slot gather_slots[] = {
    {Py_tp_new, gather_new}, {Py_tp_dealloc, gather_dealloc}, {Py_tp_methods, gather_methods}, {0},
};
PyType_Spec gather_spec = {"dante.mailbox._core.Gather", sizeof(Gather), 0, Py_TPFLAGS_DEFAULT, gather_slots};
