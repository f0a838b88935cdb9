#include "core.h"

PyObject *MapFault;
PyTypeObject *WordType, *BellType, *RingType, *RoundRobinType, *LogType, *RecordsType, *DevilLivenessType, *GatherType;

/* Holding the view keeps the mapping alive for as long as the object that points into it. */
int hold_view(PyObject *memory, Py_buffer *view, Py_ssize_t at_least)
{
    if (PyObject_GetBuffer(memory, view, PyBUF_WRITABLE) < 0)
        return -1;
    if (view->len >= at_least && view->len % 8 == 0 && (uintptr_t)view->buf % 8 == 0)
        return 0;
    PyBuffer_Release(view);
    PyErr_Format(PyExc_ValueError, "the memory must be aligned whole words, at least %zd bytes", at_least);
    return -1;
}

void free_object(void *self)
{
    PyTypeObject *type = Py_TYPE((PyObject *)self);
    PyObject_Free(self);
    Py_DECREF(type);
}

int count_arguments(Py_ssize_t given, Py_ssize_t wanted)
{
    if (given == wanted)
        return 0;
    PyErr_Format(PyExc_TypeError, "%zd arguments given, %zd wanted", given, wanted);
    return -1;
}

static int add_type(PyObject *module, PyType_Spec *spec, PyTypeObject **type)
{
    *type = (PyTypeObject *)PyType_FromSpec(spec);
    return *type ? PyModule_AddType(module, *type) : -1;
}

static struct PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "dante.mailbox._core", .m_size = -1};

PyMODINIT_FUNC PyInit__core(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (!module)
        return NULL;
    MapFault = PyErr_NewException("dante.mailbox._core.MapFault", NULL, NULL);
    if (!MapFault || PyModule_AddObjectRef(module, "MapFault", MapFault) < 0
        || add_type(module, &word_spec, &WordType) < 0 || add_type(module, &bell_spec, &BellType) < 0
        || add_type(module, &ring_spec, &RingType) < 0 || add_type(module, &round_robin_spec, &RoundRobinType) < 0
        || add_type(module, &log_spec, &LogType) < 0 || add_type(module, &records_spec, &RecordsType) < 0
        || add_type(module, &source_spec, &DevilLivenessType) < 0 || add_type(module, &gather_spec, &GatherType) < 0)
        Py_CLEAR(module);
    return module;
}
