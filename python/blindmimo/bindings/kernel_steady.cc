// The passes over a steady link's frames. steady/stages.py is their one user.
#include <cmath>

#include "kernel/crew.h"
#include "kernel/steady/slotted.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using namespace steady;

Prediction prediction_of(const py::handle& given, const Strided& channel_array, Index subcarriers,
                         Index antennas) {
    const Batch channel = batch_of(channel_array);
    Prediction known{channel,
                     {},
                     {},
                     {},
                     vector_of<Complex>(given.attr("dc")),
                     vector_of<double>(given.attr("cfo")),
                     vector_of<double>(given.attr("periods")),
                     vector_of<float>(given.attr("variance")),
                     matrix_of(given.attr("headers")),
                     vector_of<float>(given.attr("alarm"))};
    const auto beams_array = given.attr("beams").cast<Strided>();
    const Batch beams = batch_of(beams_array);
    const std::size_t users = known.cfo.size();
    for (const Batch& each : {channel, beams}) {
        require(each.count == subcarriers && each.first.rows == antennas && users > 0 &&
                    each.first.cols == static_cast<Index>(users) && known.periods.size() == users &&
                    known.variance.size() == users && known.alarm.size() == users &&
                    static_cast<Index>(known.dc.size()) == antennas,
                "The arrays of a prediction do not fit together.");
    }
    known.middle = Matrix(channel[subcarriers / 2]);
    known.mixing = Matrix(known.middle.transpose());
    for (Index n = 0; n < subcarriers; ++n) known.beams.emplace_back(beams[n]);
    return known;
}

// One of the arrays of Python's `Measured`, frame by frame.
template <class T>
class Rows {
public:
    Rows(const py::handle& found, const char* name, Index count, Index size)
        : first_(entries_of<T>(found.attr(name), count * size)), size_(size) {}
    T* operator[](Index frame) const { return first_ + frame * size_; }

private:
    T* first_;
    Index size_;
};

// Each is read in place.
std::vector<Stretch> stretches_of(const py::tuple& pairs) {
    std::vector<Stretch> stretches;
    for (const py::handle& each : pairs) {
        const auto pair = each.cast<py::tuple>();
        require(py::isinstance<Strided>(pair[0]), "Snapshots must be complex64.");
        stretches.push_back({view_of(pair[0].cast<Strided>()), pair[1].cast<std::int64_t>()});
        require(stretches.back().snapshots.cols == stretches.front().snapshots.cols,
                "The stretches do not fit together.");
    }
    require(!stretches.empty(), "There is no frame.");
    return stretches;
}

// Frames that are being measured.
struct Measuring {
    py::tuple used;  // by the job, which ends first
    std::unique_ptr<Job> job;
};

template <class Pass>
Measuring begin(const py::object& self, const py::list& given_stretches,
                const Array<double>& starts, const Array<bool>& fits, const py::handle& given,
                const py::handle& found, int threads) {
    const Pass* pass = self.cast<const Pass*>();
    const py::tuple arrays(given_stretches);
    const std::vector<Stretch> stretches = stretches_of(arrays);
    const Index antennas = stretches.front().snapshots.cols;
    const auto channels = given.attr("channel").cast<Strided>();
    const auto kept = std::make_shared<const Prediction>(
        prediction_of(given, channels, pass->subcarriers(), antennas));
    const Prediction& known = *kept;
    const Index users = known.users();
    require(known.headers.cols() == users && pass->has_room_for(known.headers.rows()),
            "The headers must be (L, K).");
    require(starts.ndim() == 2 && starts.shape(1) == users, "The starts must be (F, K).");
    const Index count = starts.shape(0);
    require(fits.size() == count && static_cast<Index>(stretches.size()) == count,
            "The stretches, starts and fits do not fit together.");
    const bool* fitted = fits.data();
    const double* places = starts.data();
    const auto is_place = [](double value) { return std::abs(value) < 1e18; };
    require(std::all_of(places, places + count * users, is_place) &&
                std::all_of(known.periods.begin(), known.periods.end(), is_place),
            "The starts and the periods must be finite.");
    const auto reals = [&](const char* name, Index size) {
        return Rows<float>(found, name, count, size);
    };
    const auto values = [&](const char* name, Index size) {
        return Rows<Complex>(found, name, count, size);
    };
    const auto symbols = values("symbols", pass->frame_len() * users);
    const auto error = reals("error", users);
    const auto power = reals("power", users);
    const auto late = reals("late", users);
    const auto opening = reals("opening", users);
    const auto closing = reals("closing", users);
    const auto turned = reals("turned", users);
    const auto channel = values("channel", antennas * users);
    const auto gram = values("gram", pass->subcarriers() * users * users);
    const auto matched = values("matched", pass->subcarriers() * antennas * users);
    const auto dc = values("dc", antennas);
    const auto residual = reals("residual", 1);
    const auto probes = values("probes", pass->probes() * antennas);
    const auto measure = [=](Index n) {
        pass->measure(stretches[n], places + n * users, fitted[n], *kept,
                      {symbols[n], error[n], power[n], late[n], opening[n], closing[n], turned[n],
                       channel[n], gram[n], matched[n], dc[n], residual[n], probes[n]});
    };
    return {py::make_tuple(self, arrays, starts, fits, channels, found),
            std::make_unique<Job>(count, threads, measure)};
}

Index size_of(const py::handle& given, const char* name) { return given.attr(name).cast<Index>(); }

SlottedPass slotted(const py::handle& given) {
    const py::object ofdm = given.attr("ofdm");
    return {{size_of(ofdm, "fft"), size_of(ofdm, "prefix"), size_of(ofdm, "symbols"),
             size_of(given, "probes"), given.attr("window").cast<double>()},
            constellation_of(given.attr("layout").attr("constellation")),
            vector_of<Index>(given.attr("numbers")),
            vector_of<Index>(given.attr("layout").attr("header_at"))};
}

}  // namespace

void bind_steady(py::module_& module) {
    py::class_<Measuring>(module, "Measuring", py::module_local())
        .def(
            "wait_for", [](Measuring& own, Index stop) { own.job->wait_for(stop); },
            py::call_guard<py::gil_scoped_release>());
    py::class_<SlottedPass>(module, "SlottedPass", py::module_local())
        .def(py::init(&slotted))
        .def("begin", begin<SlottedPass>);
}

}  // namespace blindmimo::bindings
