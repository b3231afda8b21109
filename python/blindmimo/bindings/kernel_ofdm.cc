// The loop on OFDM slots, with the methods of `NumpyLoop` in tracking/ofdm/backends.py.
#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

#include "kernel/ofdm/batch.h"
#include "kernel/ofdm/demodulation.h"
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
              size_of(given, "size"),
              vector_of<double>(ofdm.attr("places").attr("ravel")()),
              vector_of<double>(ofdm.attr("phases"))};
    const Indices& numbers = band.numbers;
    const Indices& edges = band.edges;
    const auto is_cut = [](Index edge) { return edge > 0 && edge % kPart == 0; };
    require(!numbers.empty() && std::is_sorted(numbers.begin(), numbers.end()) &&
                2 * std::max(-numbers.front(), numbers.back()) < band.fft && band.symbols > 0 &&
                !band.places.empty() && band.places.size() % band.symbols == 0 &&
                band.phases.size() == band.places.size() && edges.size() > 1 &&
                std::is_sorted(edges.begin(), edges.end()) && edges[0] == 0 &&
                edges.back() == band.subcarriers() &&
                std::all_of(edges.begin() + 1, edges.end() - 1, is_cut),
            "The band's subcarriers and pieces do not fit together.");
    return band;
}

py::list arrays_of(const py::handle& record) { return record.attr("__dict__").attr("values")(); }

// A batch, with the objects whose memory it works on.
class Running {
public:
    Running(py::tuple kept, const Slot& slot, Vector<Outputs> outputs,
            SlotBatch::Demodulate front_end, int threads)
        : kept_(std::move(kept)), batch_(slot, std::move(outputs), std::move(front_end), threads) {}

    void wait() {
        without_gil([&] { batch_.wait(); });
    }

private:
    py::tuple kept_;
    SlotBatch batch_;
};

class Loop {
public:
    Loop(const py::handle& band, const py::handle& points)
        : band_(band_of(band)), transform_({1, band_.fft}) {
        for (const py::handle& each : points) points_.push_back(constellation_of(each));
    }

    void demodulate(const py::tuple& held, const py::handle& tuning, Index first,
                    const py::handle& grids) const {
        const SlotBatch::Demodulate front_end = front_end_of(held, tuning, first);
        const Index count = length_of(grids, 0);
        const Index size = band_.grid_size(length_of(held[0], 1));
        auto* to = entries_of<float>(grids, count * size);
        without_gil([&] {
            for (Index n = 0; n < count; ++n) front_end(n, to + n * size);
        });
    }

    void run(const py::handle& grids, const py::handle& users, const py::handle& noise,
             const py::handle& known, float smoothing, const py::handle& out,
             const py::handle& residuals) const {
        Slot slot = slot_of(users, noise, smoothing, out);
        const Index count = length_of(grids, 0);
        const Index size = band_.grid_size(slot.users.antennas);
        const Index elements = slot.users.count * band_.symbols * band_.subcarriers();
        slot.grid = entries_of<float>(grids, count * size);
        if (!residuals.is_none()) slot.residuals = entries_of<float>(residuals, 2 * size);
        if (!known.is_none()) {
            slot.given = {field<Complex>(known, "mean", elements),
                          field<float>(known, "variance", elements)};
        }
        const Vector<Outputs> outputs = outputs_of(out, count, slot.users.antennas);
        without_gil([&] {
            for (const Outputs& each : outputs) {
                slot.out = each;
                ofdm::run(slot);
                slot.grid += size;
            }
        });
    }

    [[nodiscard]] std::unique_ptr<Running> follow(const py::tuple& held, const py::handle& tuning,
                                                  Index first, const py::handle& users,
                                                  const py::handle& noise, float smoothing,
                                                  int threads, const py::handle& out) const {
        const Slot slot = slot_of(users, noise, smoothing, out);
        const Index antennas = slot.users.antennas;
        SlotBatch::Demodulate front_end = front_end_of(held, tuning, first);
        require(length_of(held[0], 1) == antennas, "The users have other antennas.");
        return std::make_unique<Running>(py::make_tuple(py::cast(this), held, arrays_of(users),
                                                        arrays_of(noise), arrays_of(out)),
                                         slot,
                                         outputs_of(out, length_of(out.attr("noise"), 0), antennas),
                                         std::move(front_end), threads);
    }

private:
    [[nodiscard]] SlotBatch::Demodulate front_end_of(const py::tuple& held, const py::handle& given,
                                                     Index first) const {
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
                            given.attr("gain").cast<float>(),
                            size_of(given, "number")};
        require(tuning.number >= 0 && first >= 0, "Slots are counted from zero.");
        require(static_cast<Index>(tuning.dc.size()) == stretch.snapshots.cols,
                "Each antenna needs a DC.");
        return [this, stretch, tuning, first](Index slot, float* grid) {
            ofdm::demodulate(band_, transform_, stretch, tuning, first + slot, grid);
        };
    }

    [[nodiscard]] Slot slot_of(const py::handle& states, const py::handle& given, float smoothing,
                               const py::handle& out) const {
        const Users users = users_of(states, length_of(out.attr("channel"), 1));
        require(length_of(out.attr("channel"), 1) == static_cast<Index>(points_.size()),
                "Each ID needs its points.");
        const Index width = band_.subcarriers();
        const Index rank = length_of(given.attr("gains"), 0);
        const Noise noise{
            field<float>(given, "power", width), rank,
            field<Complex>(given, "directions", band_.parts() * rank * users.antennas),
            field<float>(given, "gains", rank * width)};
        return {band_, points_.data(), users, noise, nullptr, {}, smoothing, {}, nullptr};
    }

    [[nodiscard]] Vector<Outputs> outputs_of(const py::handle& out, Index count,
                                             Index antennas) const {
        const Index ids = length_of(out.attr("channel"), 1);
        const Index width = band_.subcarriers();
        const Index elements = band_.symbols * width;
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
        spread(&Outputs::channel, "channel", ids * antennas);
        spread(&Outputs::rise, "rise", width);
        spread(&Outputs::noise, "noise", 1);
        return outputs;
    }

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
    std::vector<Constellation> points_;
    Fourier transform_;
};

}  // namespace

void bind_ofdm(py::module_& module) {
    py::class_<Running>(module, "Running", py::module_local()).def("__call__", &Running::wait);
    py::class_<Loop>(module, "Loop", py::module_local())
        .def(py::init<const py::handle&, const py::handle&>())
        .def("demodulate", &Loop::demodulate)
        .def("run", &Loop::run)
        .def("follow", &Loop::follow);
}

}  // namespace blindmimo::bindings
