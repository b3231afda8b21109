// The front end's stages, each for a batch of frames. Its stages.py is their one user.
#include "kernel/crew.h"
#include "kernel/front_end/algebra.h"
#include "kernel/front_end/refit.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

void expect(const Batch& batch, Index count, Index rows, Index cols) {
    require(batch.count == count && batch.first.rows == rows && batch.first.cols == cols,
            "The arrays of a batch do not fit together.");
}

template <class T>
Array<T> zeros(std::vector<py::ssize_t> shape) {
    Array<T> array(std::move(shape));
    std::fill_n(array.mutable_data(), array.size(), T{});
    return array;
}

// Writes matrix `index` of a contiguous batch.
void store(const Matrix& matrix, Complex* batch, Index index) {
    for (Index i = 0; i < matrix.rows(); ++i) {
        std::copy_n(matrix.row(i), matrix.cols(),
                    batch + (index * matrix.rows() + i) * matrix.cols());
    }
}

template <class Task>
void each_frame(Index count, int threads, const Task& task) {
    const py::gil_scoped_release released;
    for_each_index(count, threads, task);
}

MatchedFilter matched_filter(const py::handle& given) {
    const auto size = [&](const char* name) { return given.attr(name).cast<Index>(); };
    return MatchedFilter({size("symbols"), size("sps"), given.attr("rolloff").cast<float>(),
                          size("guard"), size("size"), size("reach"), size("edge"),
                          size("edge_size"), size("margin")});
}

// (N, L, M) windows to their (N, M, bins) spectra and (N, M, T) plain frames.
py::tuple filter(const MatchedFilter& matched, const Strided& samples, const py::handle& lag,
                 int threads) {
    const Batch windows = batch_of(samples);
    const Reals lags = vector_of<float>(lag);
    const PulseSizes& sizes = matched.sizes();
    const Index antennas = windows.first.cols;
    expect(windows, static_cast<Index>(lags.size()), sizes.size * sizes.sps, antennas);
    Array<Complex> spectra({windows.count, antennas, matched.bins()});
    Array<Complex> plain({windows.count, antennas, sizes.symbols});
    Complex* all_spectra = spectra.mutable_data();
    Complex* all_plain = plain.mutable_data();
    each_frame(windows.count, threads, [&](Index frame) {
        const Matrix spectrum = matched.spectra(windows[frame].transpose(), lags[frame]);
        store(spectrum, all_spectra, frame);
        store(matched.plain(spectrum), all_plain, frame);
    });
    return py::make_tuple(spectra, plain);
}

// The (N, M, T) frames for the detector, and the (N, M) DC taken from them. Without `matched`
// there are no pulses, and the spectra are not read.
py::tuple align(const MatchedFilter* matched, const Strided& given_spectra,
                const Strided& given_plain, Index users, int threads) {
    const Batch spectra = batch_of(given_spectra);
    const Batch plain = batch_of(given_plain);
    if (matched != nullptr) {
        expect(spectra, plain.count, plain.first.rows, matched->bins());
        expect(plain, plain.count, plain.first.rows, matched->sizes().symbols);
    }
    require(0 < users && users <= plain.first.rows && plain.first.cols > 0,
            "Each user needs an antenna.");
    Array<Complex> frames({plain.count, plain.first.rows, plain.first.cols});
    Array<Complex> dc({plain.count, plain.first.rows});
    Complex* all_frames = frames.mutable_data();
    Complex* all_dc = dc.mutable_data();
    each_frame(plain.count, threads, [&](Index index) {
        const Directions found(plain[index], users,
                               matched != nullptr ? matched->sizes().margin : 0);
        Matrix frame = matched != nullptr
                           ? matched->aligned(Matrix(spectra[index]), plain[index], found)
                           : Matrix(plain[index]);
        store(found.clear(frame), all_dc, index);
        store(frame, all_frames, index);
    });
    return py::make_tuple(frames, dc);
}

// The arrays of a batch's `Streams` that a second fit starts from.
class Detections {
public:
    explicit Detections(const py::handle& found)
        : symbols_array_(found.attr("symbols").cast<Strided>()),
          filters_array_(found.attr("beamformers").cast<Strided>()),
          symbols_(batch_of(symbols_array_)),
          filters_(batch_of(filters_array_).transpose()),
          active_(vector_of<std::uint8_t>(found.attr("active"))),
          cfo_(vector_of<float>(found.attr("cfo"))),
          noise_power_(vector_of<float>(found.attr("noise_power"))) {
        expect(filters_, symbols_.count, filters_.first.rows, users());
        const auto count = static_cast<std::size_t>(symbols_.count);
        require(noise_power_.size() == count && cfo_.size() == count * users() &&
                    active_.size() == cfo_.size(),
                "The arrays of a batch do not fit together.");
    }

    [[nodiscard]] const Batch& symbols() const { return symbols_; }
    [[nodiscard]] Index antennas() const { return filters_.first.rows; }
    [[nodiscard]] Index users() const { return symbols_.first.rows; }

    [[nodiscard]] Indices senders(Index frame) const {
        Indices found;
        for (Index user = 0; user < users(); ++user) {
            if (active_[frame * users() + user] != 0) found.push_back(user);
        }
        return found;
    }

    [[nodiscard]] Detected of(Index frame, const Indices& senders) const {
        Detected found{Matrix(filters_[frame]).columns(senders), {}, {}, noise_power_[frame]};
        const Matrix symbols(symbols_[frame]);
        for (const Index user : senders) {
            found.symbols.push_back(row_of(symbols, user));
            found.cfo.push_back(cfo_[frame * users() + user]);
        }
        return found;
    }

private:
    Strided symbols_array_;
    Strided filters_array_;
    Batch symbols_;
    Batch filters_;
    Vector<std::uint8_t> active_;
    Reals cfo_;
    Reals noise_power_;
};

class Equaliser {
public:
    explicit Equaliser(const py::handle& layout)
        : points_(constellation_of(layout.attr("constellation"))),
          frame_len_(layout.attr("frame_len").cast<Index>()),
          smoother_(frame_len_) {}

    // The fields of `Refitted` in refit.py. Without `matched`, the spectra are the frames.
    [[nodiscard]] py::tuple fit_users(const Strided& given_spectra, const MatchedFilter* matched,
                                      float clock, const py::handle& detection, int threads) const {
        const Batch spectra = batch_of(given_spectra);
        const Detections found(detection);
        const Index count = spectra.count;
        const Index users = found.users();
        expect(found.symbols(), count, users, frame_len_);
        expect(spectra, count, found.antennas(), matched != nullptr ? matched->bins() : frame_len_);
        require(matched == nullptr || matched->sizes().symbols == frame_len_,
                "The matched filter is for frames of another length.");

        auto symbols = zeros<Complex>({count, users, frame_len_});
        auto means = zeros<Complex>({count, users});
        auto values = zeros<float>({4, count, users});
        Complex* all_symbols = symbols.mutable_data();
        auto mean = means.mutable_unchecked<2>();
        auto value = values.mutable_unchecked<3>();
        each_frame(count, threads, [&](Index frame) {
            const Indices senders = found.senders(frame);
            if (senders.empty()) return;
            const Refitted fits =
                blindmimo::fit_users({Matrix(spectra[frame]), matched, clock},
                                     found.of(frame, senders), points_, smoother_);
            for (std::size_t k = 0; k < senders.size(); ++k) {
                const Equalised& fit = fits.users[k];
                const Index user = senders[k];
                std::copy_n(fit.symbols.data(), frame_len_,
                            all_symbols + (frame * users + user) * frame_len_);
                mean(frame, user) = fit.mean;
                value(0, frame, user) = fit.variance;
                value(1, frame, user) = fit.cfo;
                value(2, frame, user) = fit.phase;
                value(3, frame, user) = fits.delays[k];
            }
        });
        return py::make_tuple(symbols, means) + py::tuple(values);
    }

private:
    Constellation points_;
    Index frame_len_;
    PhaseSmoother smoother_;
};

}  // namespace

void bind_front_end(py::module_& module) {
    py::class_<MatchedFilter>(module, "MatchedFilter", py::module_local())
        .def(py::init(&matched_filter))
        .def("filter", filter);
    module.def("align", align);
    py::class_<Equaliser>(module, "Equaliser", py::module_local())
        .def(py::init<const py::handle&>())
        .def("fit_users", &Equaliser::fit_users);
}

}  // namespace blindmimo::bindings
