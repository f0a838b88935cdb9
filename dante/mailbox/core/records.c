/* Records: sequence-locked bodies with one writer each.
 *
 * A record is a seal and two copies of its body. The writer fills the copy that readers are not sent to, so one that
 * is killed or frozen half-way leaves the last whole body readable. The seal is one word: a sequence, and above it a
 * check on the sequence and the body. The sequence is odd during a write, and half of it counts the finished ones; a
 * reader tries again only when the writer has come round to its copy. A damaged record is whole after the next write.
 */
#include "core.h"

static PyObject *records_new(PyTypeObject *type, PyObject *args, PyObject *kwargs UNUSED)
{
    PyObject *memory;
    if (!PyArg_ParseTuple(args, "O", &memory))
        return NULL;
    Records *self = (Records *)PyType_GenericAlloc(type, 0);
    if (self && hold_view(memory, &self->view, 8) < 0)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void records_dealloc(Records *self)
{
    PyBuffer_Release(&self->view);
    free_object(self);
}

word_t *record_at(Records *records, Py_ssize_t offset, Py_ssize_t size)
{
    Py_ssize_t room = records->view.len - 8;
    if (offset >= 0 && size > 0 && (offset | size) % 8 == 0 && offset <= room && size <= (room - offset) / 2)
        return (word_t *)records->view.buf + offset / 8;
    if (!PyErr_Occurred())
        PyErr_Format(MapFault, "impossible record (%zd bytes at %zd)", size, offset);
    return NULL;
}

PyObject *record_copy(word_t *record, Py_ssize_t size)
{
    PyObject *body = PyBytes_FromStringAndSize(NULL, size);
    if (!body)
        return NULL;
    char *bytes = PyBytes_AsString(body);
    for (int tries = RECORD_TRIES; tries; tries--) {
        uint64_t seal = at_rest(LOAD(record, acquire));
        load_words(bytes, record_body(record, size, seal), size);
        if (!record_held(record, seal))
            continue;
        if (seal == seal_of(sequence_of(seal), check_of(sequence_of(seal), bytes, size)))
            return body;
        break;
    }
    Py_DECREF(body);
    return PyErr_Format(MapFault, "a record is damaged");
}

static PyObject *records_publish(Records *self, PyObject *const *args, Py_ssize_t count)
{
    char *body;
    Py_ssize_t size;
    if (count_arguments(count, 2) < 0 || PyBytes_AsStringAndSize(args[1], &body, &size) < 0)
        return NULL;
    word_t *record = record_at(self, PyLong_AsSsize_t(args[0]), size);
    if (!record)
        return NULL;
    uint64_t seal = at_rest(LOAD(record, relaxed)), next = sequence_of(seal + 2);
    uint32_t check = check_of(next, body, size);
    STORE(record, seal + 1, release);
    FENCE(release);
    store_words(record_body(record, size, next), body, size);
    STORE(record, seal_of(next, check), release);
    Py_RETURN_NONE;
}

static PyObject *records_read(Records *self, PyObject *args)
{
    Py_ssize_t offset, size;
    if (!PyArg_ParseTuple(args, "nn", &offset, &size))
        return NULL;
    word_t *record = record_at(self, offset, size);
    return record ? record_copy(record, size) : NULL;
}

static PyObject *records_writes(Records *self, PyObject *offset)
{
    word_t *record = record_at(self, PyLong_AsSsize_t(offset), 8);
    return record ? PyLong_FromUnsignedLongLong(sequence_of(LOAD(record, acquire)) >> 1) : NULL;
}

/* `notes` has two words for each record: its offset, and its seal as it was last seen. */
static PyObject *records_changed(Records *self, PyObject *notes)
{
    Py_buffer view;
    if (hold_view(notes, &view, 0) < 0)
        return NULL;
    PyObject *offsets = PyList_New(0);
    word_t *words = self->view.buf;
    uint64_t count = self->view.len / 8, *note = view.buf;
    for (Py_ssize_t left = view.len / 16; offsets && left; left--, note += 2) {
        if (note[0] % 8 || note[0] / 8 >= count) {
            PyErr_SetString(MapFault, "impossible record");
            Py_CLEAR(offsets);
            break;
        }
        uint64_t seal = at_rest(LOAD(words + note[0] / 8, acquire));
        if (seal == note[1])
            continue;
        PyObject *offset = PyLong_FromUnsignedLongLong(note[0]);
        if (!offset || PyList_Append(offsets, offset) < 0)
            Py_CLEAR(offsets);
        Py_XDECREF(offset);
        note[1] = seal;
    }
    PyBuffer_Release(&view);
    return offsets;
}

static PyMethodDef records_methods[] = {
    {"publish", METHOD(records_publish), METH_FASTCALL, NULL},
    {"read", METHOD(records_read), METH_VARARGS, NULL},
    {"writes", METHOD(records_writes), METH_O, NULL},
    {"changed", METHOD(records_changed), METH_O, NULL},
    {0},
};
static PyType_Slot records_slots[] = {
    {Py_tp_new, records_new}, {Py_tp_dealloc, records_dealloc}, {Py_tp_methods, records_methods}, {0},
};
PyType_Spec records_spec = {"dante.mailbox._core.Records", sizeof(Records), 0, Py_TPFLAGS_DEFAULT, records_slots};
