/* Log: a ring with one writer that overwrites its oldest entries, and any number of readers that it never waits for.
 *
 * The writer moves `oldest` on before it overwrites. A reader copies first, then looks at `oldest` again and keeps
 * only what lies at or after it.
 */
#include "core.h"

typedef struct {
    PyObject_HEAD
    Py_buffer data;
    Cell *head, *oldest;
} Log;

static PyObject *log_new(PyTypeObject *type, PyObject *args, PyObject *kwargs UNUSED)
{
    PyObject *memory, *head, *oldest;
    if (!PyArg_ParseTuple(args, "OO!O!", &memory, WordType, &head, WordType, &oldest))
        return NULL;
    Log *self = (Log *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->head = (Cell *)Py_NewRef(head);
    self->oldest = (Cell *)Py_NewRef(oldest);
    if (hold_view(memory, &self->data, 16) < 0)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void log_dealloc(Log *self)
{
    PyBuffer_Release(&self->data);
    Py_DECREF(self->head);
    Py_DECREF(self->oldest);
    free_object(self);
}

static bool entry_is_sound(uint64_t head, uint64_t position, uint64_t available)
{
    return head == entry_head(position, (uint32_t)head) && entry_size((uint32_t)head) <= available;
}

static PyObject *damaged(void) { return PyErr_Format(MapFault, "impossible index or length in a log area"); }

static PyObject *log_append(Log *self, PyObject *entry)
{
    char *bytes;
    Py_ssize_t length;
    if (PyBytes_AsStringAndSize(entry, &bytes, &length) < 0)
        return NULL;
    uint64_t capacity = self->data.len, size = entry_size(length);
    if (length > INT32_MAX || size > capacity)
        return PyErr_Format(PyExc_ValueError, "an entry of %zd bytes can never fit this log area", length);
    uint64_t head = LOAD(WORD(self->head), relaxed), oldest = LOAD(WORD(self->oldest), relaxed);
    if (!indexes_are_sound(head, oldest, capacity))
        return damaged();
    while (head - oldest + size > capacity) {
        uint64_t word = LOAD(circle_word(&self->data, oldest), relaxed);
        if (!entry_is_sound(word, oldest, head - oldest))
            return damaged();
        oldest += entry_size((uint32_t)word);
    }
    STORE(WORD(self->oldest), oldest, release);
    FENCE(release);
    circle_store_entry(&self->data, head, entry_head(head, (uint32_t)length), bytes);
    STORE(WORD(self->head), head + size, release);
    Py_RETURN_NONE;
}

static PyObject *split_entries(const char *copy, uint64_t position, uint64_t head)
{
    PyObject *entries = PyList_New(0);
    while (entries && position < head) {
        uint64_t word;
        memcpy(&word, copy, 8);
        PyObject *entry = entry_is_sound(word, position, head - position)
                              ? PyBytes_FromStringAndSize(copy + 8, (uint32_t)word)
                              : damaged();
        if (!entry || PyList_Append(entries, entry) < 0) {
            Py_CLEAR(entries);
        } else {
            copy += entry_size((uint32_t)word);
            position += entry_size((uint32_t)word);
        }
        Py_XDECREF(entry);
    }
    return entries;
}

static PyObject *log_read(Log *self, PyObject *position)
{
    uint64_t start = PyLong_AsUnsignedLongLong(position);
    if (PyErr_Occurred())
        return NULL;
    /* In this order `oldest` is at least as new as `head`: they are within a capacity, or the reader was lapped. */
    uint64_t head = LOAD(WORD(self->head), acquire), oldest = LOAD(WORD(self->oldest), acquire);
    if (start < oldest)
        start = oldest;
    if (start > head && start <= LOAD(WORD(self->head), acquire))
        head = start;
    if (start > head || !indexes_are_sound(head, start, self->data.len))
        return damaged();
    char *copy = PyMem_Malloc(head - start);
    if (!copy)
        return PyErr_NoMemory();
    circle_load(&self->data, start, copy, head - start);
    FENCE(acquire);
    oldest = LOAD(WORD(self->oldest), relaxed);
    uint64_t intact = oldest < start ? start : oldest < head ? oldest : head;
    PyObject *entries = intact % 8 ? damaged() : split_entries(copy + (intact - start), intact, head);
    PyMem_Free(copy);
    return entries ? Py_BuildValue("KN", (unsigned long long)head, entries) : NULL;
}

static PyMethodDef log_methods[] = {
    {"append", METHOD(log_append), METH_O, NULL},
    {"read", METHOD(log_read), METH_O, NULL},
    {0},
};
static PyType_Slot log_slots[] = {
    {Py_tp_new, log_new}, {Py_tp_dealloc, log_dealloc}, {Py_tp_methods, log_methods}, {0},
};
PyType_Spec log_spec = {"dante.mailbox._core.Log", sizeof(Log), 0, Py_TPFLAGS_DEFAULT, log_slots};
