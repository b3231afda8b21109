// The loop on OFDM slots, with the methods of `NumpyLoop` in tracking/ofdm/backends.py.
#include <algorithm>
#include <cmath>

#include "kernel/ofdm/demodulation.h"
#include "kernel/ofdm/loop.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using namespace ofdm;

Index size_of(const py::handle& given, const char* name) { return given.attr(name).cast<Index>(); }

Index length_of(const py::handle& array, py::ssize_t axis) {
    return array.cast<py::array>().shape(axis);
}

template <class T>
T* field(const py::handle& record, const char* name, Index size) {
    return entries_of<T>(record.attr(name), size);
}

Band band_of(const py::handle& given) {
    const py::object ofdm = given.attr("ofdm");
    Band band{size_of(ofdm, "fft"),
              size_of(ofdm, "prefix"),
              size_of(ofdm, "symbols"),
              vector_of<Index>(given.attr("numbers")),
              vector_of<Index>(given.attr("edges")),
              size_of(given, "size")};
    const Indices& numbers = band.numbers;
    const Indices& edges = band.edges;
    const auto is_cut = [](Index edge) { return edge > 0 && edge % kPart == 0; };
    require(!numbers.empty() && std::is_sorted(numbers.begin(), numbers.end()) &&
                2 * std::max(-numbers.front(), numbers.back()) < band.fft && band.symbols > 0 &&
                edges.size() > 1 && std::is_sorted(edges.begin(), edges.end()) && edges[0] == 0 &&
                edges.back() == band.subcarriers() &&
                std::all_of(edges.begin() + 1, edges.end() - 1, is_cut),
            "The band's subcarriers and pieces do not fit together.");
    return band;
}

class Loop {
public:
    Loop(const py::handle& band, const py::handle& points)
        : band_(band_of(band)), points_(constellation_of(points)), transform_({1, band_.fft}) {}

    void demodulate(const py::tuple& held, const py::handle& given, Index first,
                    const py::handle& grids) const {
        require(py::isinstance<Strided>(held[0]), "Snapshots must be complex64.");
        const Stretch stretch{view_of(held[0].cast<Strided>()), held[1].cast<std::int64_t>()};
        const auto number = [&](const char* name) {
            const auto value = given.attr(name).cast<double>();
            require(std::abs(value) < 1e15, "The tuning must be finite.");
            return value;
        };
        const Tuning tuning{number("origin"),
                            number("period"),
                            number("window"),
                            number("cfo"),
                            vector_of<Complex>(given.attr("dc")),
                            given.attr("gain").cast<float>()};
        const Index antennas = stretch.snapshots.cols;
        require(static_cast<Index>(tuning.dc.size()) == antennas, "Each antenna needs a DC.");
        const Index count = length_of(grids, 0);
        const Index size = band_.grid_size(antennas);
        auto* to = entries_of<float>(grids, count * size);
        without_gil([&] {
            for (Index n = 0; n < count; ++n) {
                ofdm::demodulate(band_, transform_, stretch, tuning, first + n, to + n * size);
            }
        });
    }

    void run(const py::handle& grids, const py::handle& states, const py::handle& noise,
             const py::handle& known, float smoothing, const py::handle& out,
             const py::handle& residuals) const {
        const Index count = length_of(grids, 0);
        const Index ids = length_of(out.attr("channel"), 1);
        const Users users = users_of(states, ids);
        const Index size = band_.grid_size(users.antennas);
        const Index width = band_.subcarriers();
        const Index elements = band_.symbols * width;
        const Index rank = length_of(noise.attr("gains"), 0);
        Slot slot{band_,
                  points_,
                  users,
                  {field<float>(noise, "power", width), rank,
                   field<Complex>(noise, "directions", band_.parts() * rank * users.antennas),
                   field<float>(noise, "gains", rank * width)},
                  entries_of<float>(grids, count * size),
                  {},
                  smoothing,
                  {},
                  residuals.is_none() ? nullptr : entries_of<float>(residuals, 2 * size)};
        if (!known.is_none()) {
            slot.given = {field<Complex>(known, "mean", users.count * elements),
                          field<float>(known, "variance", users.count * elements)};
        }
        Vector<Outputs> outputs(count);
        const auto spread = [&](auto member, const char* name, Index each) {
            using Entry = std::remove_pointer_t<std::decay_t<decltype(outputs[0].*member)>>;
            auto* first = field<Entry>(out, name, count * each);
            for (Index n = 0; n < count; ++n) outputs[n].*member = first + n * each;
        };
        spread(&Outputs::symbols, "symbols", ids * elements);
        spread(&Outputs::variance, "variance", ids * elements);
        spread(&Outputs::error, "error", ids * width);
        spread(&Outputs::misfit, "misfit", ids * width);
        spread(&Outputs::level, "level", ids * band_.symbols * 2);
        spread(&Outputs::seam, "seam", ids);
        spread(&Outputs::turning, "turning", ids);
        spread(&Outputs::channel, "channel", ids * users.antennas);
        spread(&Outputs::rise, "rise", width);
        spread(&Outputs::noise, "noise", 1);
        without_gil([&] {
            for (const Outputs& each : outputs) {
                slot.out = each;
                ofdm::run(slot);
                slot.grid += size;
            }
        });
    }

private:
    [[nodiscard]] Users users_of(const py::handle& given, Index ids) const {
        const Index count = length_of(given.attr("rows"), 0);
        const Index antennas = length_of(given.attr("channel"), 4);
        const Index pieces = band_.pieces();
        const Index places = count * pieces * band_.size;
        const Users users{
            count,
            antennas,
            pieces,
            band_.size,
            field<std::int64_t>(given, "rows", count),
            field<Complex>(given, "shapes", count * band_.size * band_.subcarriers()),
            field<Complex>(given, "channel", places * 2 * antennas),
            reinterpret_cast<Variances*>(field<float>(given, "covariance", 3 * places)),
            field<float>(given, "power", places),
            field<std::int32_t>(given, "order", count * pieces),
            reinterpret_cast<tracking::Line*>(
                field<double>(given, "carrier", count * constants::lines::kLine)),
            field<float>(given, "wander", count),
            field<float>(given, "motion", count),
            field<float>(given, "excess", count)};
        const auto are_below = [](const auto* values, Index size, Index end) {
            return std::all_of(values, values + size, [&](Index x) { return x >= 0 && x < end; });
        };
        require(count > 0 && count <= antennas && are_below(users.rows, count, ids) &&
                    are_below(users.order, count * pieces, band_.size + 1),
                "The users' rows or orders are out of range.");
        return users;
    }

    Band band_;
    Constellation points_;
    Fourier transform_;
};

}  // namespace

void bind_ofdm(py::module_& module) {
    py::class_<Loop>(module, "Loop", py::module_local())
        .def(py::init<const py::handle&, const py::handle&>())
        .def("demodulate", &Loop::demodulate)
        .def("run", &Loop::run);
}

}  // namespace blindmimo::bindings
