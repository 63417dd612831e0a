// How a loop of compiled.cpp gets NumPy's arrays, and how Python calls it.

#define Py_LIMITED_API 0x030B0000  // one build serves Python 3.11 and all later ones
#include <Python.h>

#include <cstdint>
#include <cstring>
#include <deque>
#include <new>
#include <type_traits>
#include <vector>

using Index = Py_ssize_t;

static PyObject *numpy;

struct Raised {};  // Python's error is set

inline PyObject *checked(PyObject *object) { return object ? object : throw Raised(); }

inline void require(bool condition, const char *otherwise) {
    if (condition) return;
    PyErr_SetString(PyExc_ValueError, otherwise);
    throw Raised();
}

// An array of up to two axes, as `count` rows of `size` values. A single row stands for any number of equal ones.
template <class T> struct Rows {
    T *data;
    Index count, size, stride;

    T *operator[](Index row) const { return data + row * stride; }
    bool serves(Index rows) const { return count == rows || count == 1; }
};

// Lets other Python threads run while it lives.
struct Unlocked {
    PyThreadState *state = PyEval_SaveThread();
    ~Unlocked() { PyEval_RestoreThread(state); }
};

// One call from Python. It keeps every array alive until the loop is done.
class Call {
  public:
    explicit Call(PyObject *arguments) : arguments(arguments) {}

    ~Call() {
        for (Py_buffer &view : views) PyBuffer_Release(&view);
        for (PyObject *object : owned) Py_DECREF(object);
    }

    PyObject *argument(Index place) { return checked(PyTuple_GetItem(arguments, place)); }

    Index integer(Index place) { return integer_of(argument(place)); }

    Index integer_of(PyObject *object) {
        Index value = PyNumber_AsSsize_t(object, PyExc_OverflowError);
        return PyErr_Occurred() ? throw Raised() : value;
    }

    std::vector<PyObject *> items(PyObject *sequence) {
        PyObject *tuple = own(PySequence_Tuple(sequence));
        std::vector<PyObject *> found(PyTuple_Size(tuple));
        for (size_t k = 0; k < found.size(); k++) found[k] = PyTuple_GetItem(tuple, k);
        return found;
    }

    // A loop works in the precision of its first argument.
    bool is_single() { return integer_of(own(PyObject_GetAttrString(argument(0), "itemsize"))) == sizeof(float); }

    template <class T> Rows<T> input(Index place) { return rows_of<T>(argument(place)); }

    // Anything that NumPy can read. It is copied only if it has another type, or gaps within its rows.
    template <class T> Rows<T> rows_of(PyObject *object) {
        Py_buffer *view = PyObject_CheckBuffer(object) ? view_of(object) : nullptr;
        if (!view || std::strcmp(view->format, code_of<T>()))  // asking NumPy takes as long as a short loop
            view = view_of(own(PyObject_CallMethod(numpy, "asarray", "Os", object, code_of<T>())));
        int axes = view->ndim;
        require(axes <= 2, "an array has more than two axes");
        Index count = axes == 2 ? view->shape[0] : 1, size = axes ? view->shape[axes - 1] : 1;
        Index stride = count > 1 ? view->strides[0] : 0, item = sizeof(T);
        if ((size > 1 && view->strides[axes - 1] != item) || stride % item)
            return rows_of<T>(own(PyObject_CallMethod(view->obj, "copy", nullptr)));
        return {static_cast<T *>(view->buf), count, size, stride / item};
    }

    // The array that the call returns, not yet filled.
    template <class T> Rows<T> output(Index count, Index size) {
        result = own(PyObject_CallMethod(numpy, "empty", "(nn)s", count, size, code_of<T>()));
        return rows_of<T>(result);
    }

    PyObject *result = nullptr;

  private:
    template <class T> static const char *code_of() {
        return std::is_same_v<T, int32_t> ? "i" : std::is_same_v<T, float> ? "f" : "d";
    }

    PyObject *own(PyObject *object) { return owned.emplace_back(checked(object)); }

    Py_buffer *view_of(PyObject *array) {
        if (PyObject_GetBuffer(array, &views.emplace_back(), PyBUF_RECORDS_RO)) throw Raised();
        return &views.back();
    }

    PyObject *arguments;
    std::vector<PyObject *> owned;
    std::deque<Py_buffer> views;
};

using Loop = void (*)(Call &);

// Each loop is compiled twice on x86, so that one build is fast on today's processors and still runs on older ones.
#if defined(__x86_64__) && defined(__GNUC__)
template <Loop loop> __attribute__((target("avx2,fma"), flatten)) void with_avx2(Call &call) { loop(call); }

template <Loop loop> void run(Call &call) {
    __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? with_avx2<loop>(call) : loop(call);
}
#else
template <Loop loop> void run(Call &call) { loop(call); }
#endif

template <Loop in_single, Loop in_double> PyObject *from_python(PyObject *, PyObject *arguments) {
    try {
        Call call(arguments);
        call.is_single() ? run<in_single>(call) : run<in_double>(call);
        return Py_NewRef(call.result);
    } catch (const Raised &) {
        return nullptr;
    } catch (const std::bad_alloc &) {
        return PyErr_NoMemory();
    }
}
