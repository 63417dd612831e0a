// The loops of plain.py, which says what each does. These work through short pieces of a row, which stay in the
// processor's nearest cache, and take several nodes with each instruction.

#include "binding.h"

#include <algorithm>
#include <cmath>
#include <numeric>

constexpr Index PIECE = 512;     // nodes
constexpr float FARTHEST = 1e8;  // nodes; this keeps NaN and wild positions from overflowing an int
constexpr int MOST_PASSES = 3;   // over a piece, one for each whole part of its positions; beyond it, node by node

// As many values as one instruction takes. Compilers find simple loops by themselves, but not sums held in registers.
template <class T> struct Pack {
    typedef T Values __attribute__((vector_size(32), aligned(sizeof(T)), may_alias));
    static constexpr Index SIZE = 32 / sizeof(T);

    static const Values &at(const T *first) { return *reinterpret_cast<const Values *>(first); }
    static Values &at(T *first) { return *reinterpret_cast<Values *>(first); }
};

// row[first : first + length], with zeros beyond the row's ends. `spare` holds them if there are any.
template <class T> const T *padded(const T *row, Index size, Index first, Index length, T *spare) {
    if (first >= 0 && first + length <= size) return row + first;
    std::fill_n(spare, length, 0);
    for (Index j = std::max<Index>(0, -first); j < std::min(length, size - first); j++) spare[j] = row[first + j];
    return spare;
}

// out[n][j] = Σ_t weight(t, j) × values[n][j + t] over `count` taps, for a few rows that share the weights.
// It reads on to the end of a whole piece.
template <int ROWS, class T, class Weight>
void filter(const T *const *values, Index count, Weight weight, T *const *out, Index length) {
    constexpr Index size = Pack<T>::SIZE, packs = 8 / ROWS;  // eight sums, so that none waits for another
    for (Index j = 0; j < length; j += packs * size) {
        typename Pack<T>::Values sums[ROWS][packs] = {};
        for (Index t = 0; t < count; t++)
#pragma GCC unroll 8
            for (Index k = 0; k < packs; k++) {
                auto shared = weight(t, j + k * size);
#pragma GCC unroll 8
                for (int n = 0; n < ROWS; n++) sums[n][k] += shared * Pack<T>::at(values[n] + j + k * size + t);
            }
        bool fits = j + packs * size <= length;
#pragma GCC unroll 8
        for (int n = 0; n < ROWS; n++) {
            T last[packs * size];
#pragma GCC unroll 8
            for (Index k = 0; k < packs; k++) Pack<T>::at((fits ? out[n] + j : last) + k * size) = sums[n][k];
            if (!fits) std::copy_n(last, length - j, out[n] + j);
        }
    }
}

template <class T> T dot(const T *left, const T *right, Index length) {
    constexpr Index size = Pack<T>::SIZE;
    typename Pack<T>::Values a = {}, b = {};
    Index j = 0;
    for (; j + 2 * size <= length; j += 2 * size) {
        a += Pack<T>::at(left + j) * Pack<T>::at(right + j);
        b += Pack<T>::at(left + j + size) * Pack<T>::at(right + j + size);
    }
    T total = 0;
    for (; j < length; j++) total += left[j] * right[j];
    for (Index k = 0; k < size; k++) total += (a + b)[k];
    return total;
}

template <class T> void correlate(Call &call) {
    auto values = call.input<T>(0), taps = call.input<T>(1);
    auto first = call.input<double>(2);
    Index rows = std::max({values.count, taps.count, first.count});
    require(values.serves(rows) && taps.serves(rows) && first.serves(rows) && first.size == 1, "the rows differ");
    auto out = call.output<T>(rows, call.integer(3));
    Unlocked unlocked;
    std::vector<T> spare(PIECE + taps.size);
    for (Index n = 0; n < rows; n++) {
        Index start = std::abs(*first[n]) < FARTHEST ? Index(*first[n]) : values.size;
        for (Index at = 0; at < out.size; at += PIECE) {
            const T *tap = taps[n], *piece = padded(values[n], values.size, start + at, spare.size(), spare.data());
            auto weight = [tap](Index t, Index) { return tap[t]; };
            T *result = out[n] + at;
            filter<1>(&piece, taps.size, weight, &result, std::min(PIECE, out.size - at));
        }
    }
}

template <class T> void blur(Call &call) {
    auto values = call.input<T>(0), taps = call.input<T>(1);
    bool transposed = call.integer(2);
    Index size = values.size, count = size ? taps.size / size : 0, half = count / 2;
    require(taps.serves(values.count) && count % 2 && count * size == taps.size, "the taps do not suit the values");
    auto out = call.output<T>(values.count, size);
    Unlocked unlocked;
    struct alignas(64) Tap {
        T at[PIECE + 16];  // rows that lie a power of two apart evict each other from the cache
    };
    std::vector<Tap> near(count);
    constexpr int TOGETHER = 4;  // rows, if they share the taps of a steady LSF
    Index reach = PIECE + count, together = taps.count == 1 && values.count > 1 ? TOGETHER : 1;
    std::vector<T> spare(TOGETHER * reach);
    auto weight = [tap = near.data()](Index t, Index j) { return Pack<T>::at(tap[t].at + j); };
    for (Index at = 0; at < size; at += PIECE)
        for (Index n = 0; n < values.count; n += together) {
            for (Index t = 0; t < count && n < taps.count; t++) {
                const T *row = taps[n] + (transposed ? count - 1 - t : t) * size;
                std::copy_n(padded(row, size, at + transposed * (t - half), PIECE, spare.data()), PIECE, near[t].at);
            }
            const T *pieces[TOGETHER];
            T *results[TOGETHER];
            for (Index k = 0; k < together; k++) {
                Index row = std::min(n + k, values.count - 1);  // the last is done again, to make up the number
                pieces[k] = padded(values[row], size, at - half, reach, &spare[k * reach]), results[k] = out[row] + at;
            }
            Index length = std::min(PIECE, size - at);
            together > 1 ? filter<TOGETHER>(pieces, count, weight, results, length)
                         : filter<1>(pieces, count, weight, results, length);
        }
}

template <class T> void gather(Call &call) {
    auto values = call.input<T>(0);
    auto place = call.input<int32_t>(1);
    require(place.count == values.count, "the rows differ");
    auto out = call.output<T>(place.count, place.size);
    Unlocked unlocked;
    std::vector<T> row(values.size + 1);  // the last stands for all that lies beyond the ends, which saves a branch
    for (Index n = 0; n < out.count; n++) {
        std::copy_n(values[n], values.size, row.data());
        for (Index j = 0; j < out.size; j++) out[n][j] = row[std::min<size_t>(place[n][j], values.size)];
    }
}

// The weights of the four cubic B-splines about a position this far past a node, or their slopes.
template <class T, bool slopes = false> struct Cubic {
    T a, b, c, d;

    explicit Cubic(T u) {
        T v = 1 - u;
        a = slopes ? -v * v / 2 : v * v * v * T(1. / 6);
        b = slopes ? u * (T(1.5) * u - 2) : T(2. / 3) - u * u * (1 - u / 2);
        c = slopes ? v * (2 - T(1.5) * v) : T(2. / 3) - v * v * (1 - v / 2);
        d = slopes ? u * u / 2 : u * u * u * T(1. / 6);
    }

    T times(const T *four) const { return a * four[0] + b * four[1] + c * four[2] + d * four[3]; }
};

// Likewise for a straight line between two nodes.
template <class T, bool slopes = false> struct Straight {
    T a = 0, b, c, d = 0;

    explicit Straight(T u) : b(slopes ? -1 : 1 - u), c(slopes ? 1 : u) {}

    T times(const T *four) const { return b * four[1] + c * four[2]; }
};

template <class T> int whole_part(T position) {
    T above = position > -FARTHEST ? position : -FARTHEST, bounded = above < FARTHEST ? above : FARTHEST;
    return int(bounded) - (bounded < int(bounded));
}

// The least and the greatest whole part of some positions. There is one alone unless the pixels are displaced.
template <class T> std::pair<int, int> whole_range(const T *position, Index length) {
    int strays = 0;
    for (Index j = 0; j < length; j++) strays |= !((position[j] >= 0) & (position[j] < 1));
    if (!strays) return {0, 0};
    int low = FARTHEST, high = -FARTHEST;
    for (Index j = 0; j < length; j++) {
        int whole = whole_part(position[j]);
        low = std::min(low, whole), high = std::max(high, whole);
    }
    return {low, high};
}

template <class Spline, class T>
void interpolate_piece(const T *row, Index size, Index at, const T *position, T *out) {
    Index length = std::min(PIECE, size - at);
    auto [low, high] = whole_range(position, length);
    T spare[PIECE + 3];
    if (high - low > MOST_PASSES) {
        for (Index j = 0; j < length; j++) {
            int whole = whole_part(position[j]);
            out[j] = Spline(position[j] - whole).times(padded(row, size, at + j + whole - 1, 4, spare));
        }
        return;
    }
    for (int whole = low; whole <= high; whole++) {
        const T *piece = padded(row, size, at + whole - 1, length + 3, spare);
        for (Index j = 0; j < length; j++) {
            T fraction = position[j] - whole, value = Spline(fraction).times(piece + j), earlier = out[j];
            out[j] = (whole > low) & (fraction < 0) ? earlier : value;
        }
    }
}

template <class T> void interpolate(Call &call) {
    auto values = call.input<T>(0), position = call.input<T>(1);
    bool slopes = call.integer(2), straight = call.integer(3) == 1;
    require(position.count == values.count && position.size == values.size, "the shapes differ");
    auto out = call.output<T>(values.count, values.size);
    Unlocked unlocked;
    for (Index n = 0; n < out.count; n++)
        for (Index at = 0; at < out.size; at += PIECE) {
            auto read = [&](auto spline) {
                interpolate_piece<decltype(spline)>(values[n], out.size, at, position[n] + at, out[n] + at);
            };
            if (straight) slopes ? read(Straight<T, true>(0)) : read(Straight<T>(0));
            else slopes ? read(Cubic<T, true>(0)) : read(Cubic<T>(0));
        }
}

template <class Spline, class T> void spread_piece(T *row, Index size, Index at, const T *position, const T *values) {
    Index length = std::min(PIECE, size - at);
    auto [low, high] = whole_range(position, length);
    if (high - low > MOST_PASSES) {
        for (Index j = 0; j < length; j++) {
            int whole = whole_part(position[j]);
            Spline weights(position[j] - whole);
            Index node = at + j + whole - 1;
            for (T weight : {weights.a, weights.b, weights.c, weights.d})
                if (size_t(node++) < size_t(size)) row[node - 1] += weight * values[j];
        }
        return;
    }
    T shares[4][PIECE + 16];  // each with three zeros at either end
    for (T *share : shares) std::fill_n(share, 3, 0), std::fill_n(share + 3 + length, 3, 0);
    for (int whole = low; whole <= high; whole++) {
        for (Index j = 0; j < length; j++) {
            T fraction = position[j] - whole, any = values[j];
            T value = (position[j] < whole) | (position[j] >= whole + 1) ? 0 : any;
            Spline weights(fraction);
            shares[0][j + 3] = weights.a * value, shares[1][j + 3] = weights.b * value;
            shares[2][j + 3] = weights.c * value, shares[3][j + 3] = weights.d * value;
        }
        Index first = at + whole - 1, end = std::min(length + 3, size - first);
        for (Index j = std::max<Index>(0, -first); j < end; j++)
            row[first + j] += shares[0][j + 3] + shares[1][j + 2] + shares[2][j + 1] + shares[3][j];
    }
}

template <class T> void spread(Call &call) {
    auto values = call.input<T>(0), position = call.input<T>(1);
    bool straight = call.integer(2) == 1;
    require(position.count == values.count && position.size == values.size, "the shapes differ");
    auto out = call.output<T>(values.count, values.size);
    Unlocked unlocked;
    for (Index n = 0; n < out.count; n++) {
        std::fill_n(out[n], out.size, 0);
        for (Index at = 0; at < out.size; at += PIECE)
            straight ? spread_piece<Straight<T>>(out[n], out.size, at, position[n] + at, values[n] + at)
                     : spread_piece<Cubic<T>>(out[n], out.size, at, position[n] + at, values[n] + at);
    }
}

inline double quick_exp(double x) { return std::exp(x); }

// exp(x) = 2^k × exp(r), with |r| ≤ ln(2) / 2 and Taylor's series. The C library's takes one value at a time.
inline float quick_exp(float x) {
    constexpr float rounder = 0x1.8p23f + 127;  // adding it leaves k, plus the exponent's bias, in the last bits
    float biased = x * 1.44269504f + rounder, k = biased - rounder, power;
    float r = x - k * 0.693359375f + k * 2.12194440e-4f;  // ln 2 in two parts, the first of them exact
    uint32_t bits;
    std::memcpy(&bits, &biased, sizeof bits);
    bits <<= 23;
    std::memcpy(&power, &bits, sizeof bits);
    float tail = 1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f + r * (1 / 5040.f))));
    return power * (1 + r * (1 + r * (0.5f + r * tail)));
}

template <class T> void exponential(Call &call) {
    auto left = call.input<T>(0), right = call.input<T>(1);
    require(right.serves(left.count) && right.size == left.size, "the shapes differ");
    auto out = call.output<T>(left.count, left.size);
    Unlocked unlocked;
    for (Index n = 0; n < out.count; n++) {
        T *a = left[n], *b = right[n], *row = out[n];
        for (Index j = 0; j < out.size; j++) {
            T sum = a[j] + b[j], below = sum > 20 ? 20 : sum;
            row[j] = quick_exp(below < -60 ? -60 : below);
        }
    }
}

// One row's part of a product: its factors that are one number, multiplied out, and the rows of the others.
template <class T> struct Product {
    T scale;
    std::vector<const T *> rows;
};

// out[j] = the sum of the products, at the nodes from `first` on; or with `onto`, out[j] += that.
template <class T>
void add_products(const std::vector<Product<T>> &products, Index first, Index length, T *out, bool onto) {
    constexpr Index size = Pack<T>::SIZE;
    Index j = 0;
    for (; j + 4 * size <= length; j += 4 * size) {
        typename Pack<T>::Values a = {}, b = {}, c = {}, d = {};
        typename Pack<T>::Values *sums = reinterpret_cast<typename Pack<T>::Values *>(out + j);
        if (onto) a = sums[0], b = sums[1], c = sums[2], d = sums[3];
        for (const Product<T> &product : products) {
            decltype(a) e = product.scale - decltype(a){}, f = e, g = e, h = e;
            for (const T *row : product.rows) {
                e *= Pack<T>::at(row + first + j), f *= Pack<T>::at(row + first + j + size);
                g *= Pack<T>::at(row + first + j + 2 * size), h *= Pack<T>::at(row + first + j + 3 * size);
            }
            a += e, b += f, c += g, d += h;
        }
        sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
    }
    for (; j < length; j++) {
        if (!onto) out[j] = 0;
        for (const Product<T> &product : products) {
            T value = product.scale;
            for (const T *row : product.rows) value *= row[first + j];
            out[j] += value;
        }
    }
}

template <class T> void sum_of_products(Call &call) {
    std::vector<std::vector<Rows<T>>> terms;
    Index count = call.integer(2), size = call.integer(3), rows = count, nodes = size;
    for (PyObject *term : call.items(call.argument(1))) {
        terms.emplace_back();
        for (PyObject *each : call.items(term)) {
            Rows<T> factor = terms.back().emplace_back(call.rows_of<T>(each));
            rows = std::max(rows, factor.count), nodes = std::max(nodes, factor.size);
        }
    }
    for (auto &factors : terms)
        for (auto &each : factors)
            require(each.serves(rows) && (each.size == 1 || each.size == nodes), "the shapes differ");
    require((count == 1 || count == rows) && (size == 1 || size == nodes), "the shapes differ");
    auto out = call.output<T>(count, size);
    Unlocked unlocked;
    std::vector<Product<T>> products(terms.size());
    for (Index n = 0; n < rows; n++) {
        for (size_t k = 0; k < terms.size(); k++) {
            products[k].scale = 1, products[k].rows.clear();
            for (const Rows<T> &factor : terms[k])
                factor.size == 1 ? void(products[k].scale *= *factor[n]) : products[k].rows.push_back(factor[n]);
        }
        if (size == nodes) {
            add_products(products, 0, nodes, out[n], n >= count);
            continue;
        }
        T piece[PIECE] = {};
        for (Index at = 0; at < nodes; at += PIECE)
            add_products(products, at, std::min(PIECE, nodes - at), piece, true);
        *out[n] = std::accumulate(piece, piece + PIECE, n >= count ? double(*out[n]) : 0.0);
    }
}

template <class T> void weighted_products(Call &call) {
    auto weight = call.input<T>(0);
    std::vector<Rows<T>> columns;
    for (PyObject *each : call.items(call.argument(1))) {
        Rows<T> column = columns.emplace_back(call.rows_of<T>(each));
        require(column.serves(weight.count) && column.size == weight.size, "the shapes differ");
    }
    Index count = columns.size();
    auto out = call.output<double>(weight.count, count * count);
    Unlocked unlocked;
    for (Index n = 0; n < weight.count; n++) {
        double *matrix = out[n];
        std::fill_n(matrix, count * count, 0);
        for (Index at = 0; at < weight.size; at += PIECE)
            for (Index i = 0; i < count; i++) {
                Index length = std::min(PIECE, weight.size - at);
                T weighted[PIECE], *w = weight[n] + at, *column = columns[i][n] + at;
                for (Index j = 0; j < length; j++) weighted[j] = w[j] * column[j];
                for (Index k = i; k < count; k++)
                    matrix[k * count + i] = matrix[i * count + k] += dot(weighted, columns[k][n] + at, length);
            }
    }
}

// Each column is worked out from those before it, the last few of which are kept with zeros after them.
template <class T> void factor_banded(Call &call) {
    auto matrix = call.input<T>(0);
    auto out = call.output<T>(matrix.count, matrix.size);
    Index width = matrix.size, stride = width + Pack<T>::SIZE, j = 0;
    require(width, "the matrix has no diagonal");
    {
        Unlocked unlocked;
        std::vector<T> recent(2 * width * stride), sums(stride);  // twice over, so that they always lie in sequence
        for (; j < matrix.count; j++) {
            T *own = &recent[(j % width + width) * stride];
            for (Index first = 0; first < width; first += Pack<T>::SIZE) {
                typename Pack<T>::Values sum = {};
                for (Index k = width - 1 - first; k > 0; k--)
                    sum += own[k - k * stride] * Pack<T>::at(own + k - k * stride + first);
                std::memcpy(&sums[first], &sum, sizeof sum);
            }
            T diagonal = matrix[j][0] - sums[0], scale = 1 / std::sqrt(diagonal);
            if (!(diagonal > 0)) break;
            Index inside = std::min(width, matrix.count - j);
            for (Index k = 0; k < inside; k++) own[k] = (matrix[j][k] - sums[k]) * scale;
            std::fill(own + inside, own + width, 0);
            std::copy_n(own, width, own - width * stride), std::copy_n(own, width, out[j]);
        }
    }
    require(j == matrix.count, "a banded matrix is not positive definite");
}

// The farthest terms come first, so that each node's sum is under way before its neighbour's is done.
template <class T> void solve_banded(Call &call) {
    auto factor = call.input<T>(0), vector = call.input<T>(1);
    Index size = factor.count, reach = factor.size - 1;
    require(vector.count == 1 && vector.size == size && reach >= 0, "the shapes differ");
    T *x = call.output<T>(1, size).data;
    Unlocked unlocked;
    for (Index j = 0; j < size; j++) {
        T rest = vector.data[j], scale = 1 / factor[j][0];
        for (Index k = std::min(reach, j); k > 0; k--) rest -= factor[j - k][k] * x[j - k];
        x[j] = rest * scale;
    }
    for (Index j = size - 1; j >= 0; j--) {
        T rest = x[j], scale = 1 / factor[j][0];
        for (Index k = std::min(reach, size - 1 - j); k > 0; k--) rest -= factor[j][k] * x[j + k];
        x[j] = rest * scale;
    }
}

#define LOOP(name) {#name, from_python<name<float>, name<double>>, METH_VARARGS, nullptr}

PyMODINIT_FUNC PyInit_compiled() {
    static PyMethodDef loops[] = {
        LOOP(correlate), LOOP(blur), LOOP(gather), LOOP(interpolate), LOOP(spread), LOOP(exponential),
        LOOP(sum_of_products), LOOP(weighted_products), LOOP(factor_banded), LOOP(solve_banded), {},
    };
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, "compiled", nullptr, -1, loops};
    numpy = PyImport_ImportModule("numpy");
    return numpy ? PyModule_Create(&module) : nullptr;
}
