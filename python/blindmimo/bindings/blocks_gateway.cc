// The C++ half of the Python blocks, and what their flowgraphs need to start, fail and exit.

#include <gnuradio/block.h>  // before the registry, which does not compile alone
#include <gnuradio/block_registry.h>
#include <gnuradio/hier_block2.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstdlib>
#include <set>
#include <utility>

#include "blocks.h"
#include "input_tags.h"
#include "scheduler/starter.h"

namespace py = pybind11;
using namespace py::literals;

namespace gr::blindmimo {
namespace {

// Stands in for GNU Radio's `block_gateway`, which does not pass on `check_topology`.
class Gateway : public gr::block {
public:
    Gateway(py::handle owner, const std::string& name, const io_signature::sptr& inputs,
            const io_signature::sptr& outputs)
        : gr::block(name, inputs, outputs), owner(owner), starter(*this, d_logger) {}

    using gr::block::d_logger;

    py::handle owner;  // which holds this half, and is kept alive while a flowgraph does too
    Starter starter;
    InputTags input_tags{*this, d_logger, [this](auto& tags, auto port, auto from, auto to) {
                             get_tags_in_range(tags, port, from, to);
                         }};

    Outcome take_over(std::uint64_t held) {
        auto outcome = starter.start(held);
        if (!outcome.resumed) {
            input_tags.begin(outcome.rate_changes);
        }
        return outcome;
    }

    bool check_topology(int inputs, int outputs) override {
        starter.check_topology(inputs, outputs);
        return true;
    }

    bool start() override { return call<bool>("start"); }
    bool stop() override { return call<bool>("stop"); }

    void forecast(int noutput_items, gr_vector_int& required) override {
        if (!starter.forecast(required)) {
            required = call<gr_vector_int>("forecast", noutput_items, required.size());
        }
    }

    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override {
        if (int result = 0; starter.general_work(available, result)) {
            return result;
        }
        return call<int>("handle_general_work", noutput_items, available, inputs, outputs);
    }

    void handle_messages(const pmt::pmt_t& port, const std::string& method) {
        set_msg_handler(port, [this, method](const pmt::pmt_t& message) {
            const py::gil_scoped_acquire gil;
            owner.attr(method.c_str())(message);
        });
    }

    void add_tag(unsigned port, std::uint64_t offset, const pmt::pmt_t& key,
                 const pmt::pmt_t& value, const pmt::pmt_t& source) {
        add_item_tag(port, offset, key, value, source);
    }

    std::vector<tag_t> tags_in_window(unsigned port, std::uint64_t from, std::uint64_t to) {
        std::vector<tag_t> tags;
        get_tags_in_window(tags, port, from, to);
        return tags;
    }

private:
    template <typename Result, typename... Arguments>
    Result call(const char* method, const Arguments&... arguments) {
        const py::gil_scoped_acquire gil;
        return owner.attr(method)(arguments...).template cast<Result>();
    }
};

py::object python_half(const block_sptr& block) {
    const auto* gateway = dynamic_cast<const Gateway*>(block.get());
    return gateway != nullptr ? py::reinterpret_borrow<py::object>(gateway->owner) : py::none();
}

void observe_starts(py::function checked, py::function failed) {
    // These outlive the interpreter, so they must never be released.
    Starter::observer().checked = [call = checked.release()](const block_sptr& block,
                                                             const Needs& needs) {
        const py::gil_scoped_acquire gil;
        return call(block->alias(), python_half(block), needs.frame_bytes, needs.buffer_bytes)
            .cast<bool>();
    };
    Starter::observer().failed = [call = failed.release()](const block_sptr& block,
                                                           const std::exception& error) {
        const py::gil_scoped_acquire gil;
        call(block->alias(), error.what(), dynamic_cast<const std::bad_alloc*>(&error) != nullptr);
    };
}

// Notes the streams of the blocks with these aliases, for as long as the result is held.
std::shared_ptr<Handover> note_streams(const std::vector<std::string>& aliases) {
    auto handover = Handover::current();
    std::set<block_sptr> noted;
    for (const auto& alias : aliases) {
        const auto found = global_block_registry.block_lookup(pmt::intern(alias));
        if (const auto block = cast_to_block_sptr(found); noted.count(block) == 0) {
            const auto joined = joined_to(block);
            noted.insert(joined.begin(), joined.end());
            handover->note(block);
        }
    }
    return handover;
}

// Python's exit handlers cannot set the status. This one runs when Python has shut down, with
// its files flushed, and the C library's other handlers still follow.
void fail_at_exit() {
    // NOLINTBEGIN(concurrency-mt-unsafe): the process is exiting, on this thread
#ifdef __GLIBC__  // which tells the status, so that a program's own failure keeps it
    on_exit([](int status, void*) { status == 0 ? std::exit(1) : void(); }, nullptr);
#else
    Py_AtExit([] { std::exit(1); });
#endif
    // NOLINTEND(concurrency-mt-unsafe)
}

}  // namespace

void bind_gateway(py::module& module) {
    py::class_<Outcome>(module, "Outcome")
        .def_readonly("resumed", &Outcome::resumed)
        .def_readonly("interrupted", &Outcome::interrupted)
        .def_readonly("was_out", &Outcome::was_out)
        .def_readonly("lost_bytes", &Outcome::lost_bytes)
        .def_readonly("lost_output", &Outcome::lost_output);
    // NOLINTNEXTLINE(bugprone-unused-raii): this registers the type
    py::class_<Handover, std::shared_ptr<Handover>>(module, "Handover");

    py::class_<Gateway, gr::block, gr::basic_block, std::shared_ptr<Gateway>>(module, "Gateway")
        .def(py::init([](py::handle owner, const std::string& name,
                         const io_signature::sptr& inputs, const io_signature::sptr& outputs) {
            return gnuradio::make_block_sptr<Gateway>(owner, name, inputs, outputs);
        }))
        .def_property_readonly("logger", [](const Gateway& self) { return self.d_logger; })
        .def("set_msg_handler_pybind", &Gateway::handle_messages, "port"_a, "method"_a)
        .def("add_item_tag", &Gateway::add_tag, "port"_a, "offset"_a, "key"_a, "value"_a,
             "srcid"_a = pmt::PMT_F)
        .def("get_tags_in_window", &Gateway::tags_in_window, "port"_a, "start"_a, "stop"_a)
        .def(
            "true_tags",
            [](Gateway& self, std::uint64_t items) {
                const auto first = self.nitems_read(0);
                return self.input_tags.in_range(0, first, first + items);
            },
            "items"_a)
        .def(
            "set_sample_rate",
            [](Gateway& self, double rate) { self.input_tags.sample_rate = rate; }, "rate"_a)
        .def(
            "set_frame",
            [](Gateway& self, std::uint64_t input, std::vector<std::uint64_t> outputs,
               std::uint64_t delay) {
                self.starter.grid = {input, std::move(outputs)};
                self.starter.grid.delay = delay;
            },
            "input"_a, "outputs"_a, "delay"_a)
        .def("take_over", &Gateway::take_over, "held"_a, py::call_guard<py::gil_scoped_release>());

    module.def("check_release", &check_release, "version"_a);
    module.def("uses_protected_fields", &uses_protected_fields);
    module.def("dot_graph", &dot_graph, "block"_a);
    module.def("observe_starts", &observe_starts, "checked"_a, "failed"_a);
    module.def("note_streams", &note_streams, "aliases"_a);
    module.def(
        "unlock", [](hier_block2& block) { block.unlock(); }, "block"_a,
        py::call_guard<py::gil_scoped_release>());
    module.def("fail_at_exit", &fail_at_exit);
}

}  // namespace gr::blindmimo
