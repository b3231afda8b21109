// The loop, with the arguments of tracking/blocks.py's `NumpyLoop`.
#include <cmath>
#include <memory>

#include "constants/basis.h"
#include "kernel/tracking/lookahead.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using namespace tracking;

// The entries of a contiguous array, whose items must have that size.
struct Entries {
    void* data;
    Index count;
};

Entries entries(const py::handle& object, std::size_t bytes, const char* message) {
    require(py::isinstance<py::array>(object), message);
    const auto array = py::reinterpret_borrow<py::array>(object);
    require((array.flags() & py::array::c_style) != 0 &&
                static_cast<std::size_t>(array.itemsize()) == bytes,
            message);
    return {const_cast<void*>(array.data()), array.size()};
}

template <class Head>
Head* records_of(const py::handle& object, std::size_t bytes, Index least) {
    const char* message = "The states are not those of this array.";
    const Entries found = entries(object, bytes, message);
    require(found.count >= least, message);
    return static_cast<Head*>(found.data);
}

Source source_of(const py::handle& given, const DelayBasis& basis) {
    const auto stretch = given.attr("stretch").cast<py::tuple>();
    const char* message = "Snapshots must be contiguous complex64.";
    require(py::isinstance<Strided>(stretch[0]), message);
    entries(stretch[0], sizeof(Complex), message);
    Source source{view_of(stretch[0].cast<Strided>()),
                  stretch[1].cast<std::int64_t>(),
                  given.attr("sps").cast<Index>(),
                  {},
                  given.attr("lead").cast<Index>()};
    const auto taps = given.attr("taps").cast<Array<float>>();
    require(taps.ndim() == 2 && taps.shape(0) == basis.rate && taps.shape(1) > 0 &&
                source.sps > 0 && source.snapshots.cols > 0,
            "The taps do not fit the basis.");
    for (Index phase = 0; phase < basis.rate; ++phase) {
        source.taps.emplace_back(taps.data(phase), taps.data(phase) + taps.shape(1));
    }
    return source;
}

Plan plan_of(const py::handle& given) {
    Plan plan{given.attr("start").cast<Index>(),
              given.attr("end").cast<double>(),
              given.attr("available").cast<double>(),
              given.attr("due").cast<double>(),
              given.attr("stops").cast<int>(),
              given.attr("watch").cast<bool>(),
              {}};
    require(std::isinf(plan.end) || plan.end == std::floor(plan.end),
            "A run ends at a whole time.");
    if (const py::object grid = given.attr("grid"); !grid.is_none()) {
        const auto [start, period] = grid.cast<std::pair<double, double>>();
        require(std::isfinite(start) && std::isfinite(period) && period >= 1,
                "The grid is no grid.");
        plan.grid = {start, period};
    }
    return plan;
}

Stream stream_of(const py::handle& given, const Loop& loop, const Records& records, Index blocks) {
    const char* message = "A stream's arrays have the wrong type or size.";
    const Entries span = entries(given.attr("span"), sizeof(double), message);
    const Entries outputs = entries(given.attr("outputs"), sizeof(Complex), message);
    const auto first = given.attr("first").cast<Index>();
    const Range held{first, first + outputs.count / 2};
    Stream stream{records_of<UserHead>(given.attr("state"), records.user_bytes(), 1),
                  static_cast<Span*>(span.data),
                  static_cast<Complex*>(outputs.data),
                  held,
                  records_of<UserHead>(given.attr("log"), records.user_bytes(), blocks),
                  {},
                  0};
    require(span.count == constants::state::kSpan && stream.span->points >= 0 &&
                stream.span->points < static_cast<double>(loop.constellations()),
            message);
    if (const py::object soft = given.attr("given"); !soft.is_none()) {
        const Entries mean = entries(soft.attr("mean"), sizeof(Complex), message);
        const Entries variances = entries(soft.attr("variances"), sizeof(float), message);
        require(mean.count == variances.count, message);
        stream.given = {static_cast<Complex*>(mean.data),
                        static_cast<float*>(variances.data),
                        {first, first + mean.count}};
    }
    return stream;
}

// From the arguments of `NumpyLoop.run`.
Run run_of(const Loop& loop, const py::args& arguments) {
    require(arguments.size() == 6, "A run has six arguments.");
    const py::object shared = arguments[2];
    const py::object given_streams = arguments[3];
    const py::object log = arguments[4];
    const py::object left = arguments[5];
    const Source source = source_of(arguments[0], loop.basis());
    const Plan plan = plan_of(arguments[1]);
    const Records records{source.snapshots.cols, loop.basis().shapes};
    const auto most = static_cast<Index>(py::len(log));
    const auto* before = records_of<ArrayHead>(shared, records.array_bytes(), 1);
    auto* after = records_of<ArrayHead>(log, records.array_bytes(), most);
    std::vector<Stream> streams;
    for (const py::handle& each : given_streams)
        streams.push_back(stream_of(each, loop, records, most));
    Residual residual{};
    if (!left.is_none()) {
        const auto pair = left.cast<py::tuple>();
        const Entries rows = entries(pair[0], sizeof(Complex), "The residual must be complex64.");
        const auto first = pair[1].cast<Index>();
        residual = {static_cast<Complex*>(rows.data),
                    {first, first + rows.count / (records.antennas * loop.basis().rate)}};
    }
    return {source, plan, before, std::move(streams), after, most, residual};
}

Index run(const Loop& loop, const py::args& arguments) {
    Run run = run_of(loop, arguments);
    const Index count = without_gil([&] { return loop.run(run); });
    const py::list streams = arguments[3];
    for (std::size_t n = 0; n < run.streams.size(); ++n)
        streams[n].attr("logged") = run.streams[n].logged;
    return count;
}

// It keeps the loop and the arguments alive.
struct Begun {
    Begun(const py::object& loop, const py::args& arguments)
        : kept(py::make_tuple(loop, arguments)),
          lookahead(loop.cast<const Loop&>(), run_of(loop.cast<const Loop&>(), arguments)) {}

    py::tuple kept;
    Lookahead lookahead;
};

Array<Complex> outputs(const Loop& loop, const py::handle& given, Index first, Index stop,
                       const py::handle& shared, const py::handle& given_states, float prior) {
    const Source source = source_of(given, loop.basis());
    const Records records{source.snapshots.cols, loop.basis().shapes};
    const auto count = static_cast<Index>(py::len(given_states));
    require(first < stop && count > 0, "There is nothing to equalise.");
    const auto* all = records_of<const UserHead>(given_states, records.user_bytes(), count);
    Vector<const UserHead*> states;
    for (Index n = 0; n < count; ++n) states.push_back(record(all, records.user_bytes(), n));
    const auto* before = records_of<ArrayHead>(shared, records.array_bytes(), 1);
    const Matrix found = without_gil([&] {
        return loop.outputs(source, {first, stop}, before, states, prior);
    });
    return to_array(found.transpose().some_rows(loop.basis().reach, stop - first));
}

Loop loop_of(const py::handle& given, const py::list& given_constellations) {
    const auto size = [&](const char* name) { return given.attr(name).cast<Index>(); };
    DelayBasis basis{size("rate"),
                     size("reach"),
                     size("shapes"),
                     vector_of<float>(given.attr("table").attr("T")),
                     vector_of<float>(given.attr("slopes")),
                     vector_of<float>(given.attr("delays")),
                     vector_of<float>(given.attr("leaks"))};
    const Index times =
        basis.reach == 0
            ? 1
            : 2 * (basis.reach + constants::basis::kSlack) * constants::basis::kSteps + 1;
    require(basis.rate == 1 + static_cast<Index>(basis.reach > 0) && basis.shapes > 0 &&
                static_cast<Index>(basis.table.size()) == times * basis.shapes &&
                static_cast<Index>(basis.slopes.size()) == basis.shapes * basis.shapes &&
                basis.delays.size() == basis.slopes.size(),
            "The basis's tables do not fit together.");
    std::vector<Constellation> constellations;
    for (const py::handle& each : given_constellations)
        constellations.push_back(constellation_of(each));
    return {std::move(basis), std::move(constellations)};
}

}  // namespace

void bind_tracking(py::module_& module) {
    py::class_<Begun>(module, "Begun", py::module_local())
        .def("wait",
             [](Begun& begun, Index first, double available, double due) {
                 require(first >= 0, "Blocks count from zero.");
                 return without_gil([&] { return begun.lookahead.wait(first, available, due); });
             })
        .def("ends_with",
             [](const Begun& begun, Index count) { return begun.lookahead.ends_with(count); });
    py::class_<Loop>(module, "Loop", py::module_local())
        .def(py::init(&loop_of))
        .def("run", run)
        .def("begin",
             [](const py::object& loop, const py::args& arguments) {
                 return std::make_unique<Begun>(loop, arguments);
             })
        .def("outputs", outputs);
}

}  // namespace blindmimo::bindings
