#include "kernel/tracking/model.h"

#include <algorithm>
#include <cstring>

#include "constants/predict.h"

namespace blindmimo::tracking {

using namespace constants::predict;

Model Model::copy() const { return {block, users, shifts, terms, values.copy(), rates.copy()}; }

Model Model::with_terms(const Terms& others) const {
    const auto rows = static_cast<Index>(others.size());
    Model model{block,
                users,
                shifts,
                others,
                Matrix::zeros(rows, values.cols()),
                Matrix::zeros(rows, values.cols())};
    for (Index row = 0; row < rows; ++row) {
        const auto same = std::find_if(terms.begin(), terms.end(), [&](const Term& each) {
            return each.user == others[row].user && each.shape == others[row].shape;
        });
        if (same == terms.end()) continue;
        std::copy_n(values.row(same - terms.begin()), values.cols(), model.values.row(row));
        std::copy_n(rates.row(same - terms.begin()), values.cols(), model.rates.row(row));
    }
    return model;
}

void Model::store(Index user, UserHead* state, const Records& records) const {
    std::memset(state, 0, records.user_bytes());
    *state = users[user];
    for (Index term = 0; term < size(); ++term) {
        const auto& [owner, shape, covariance] = terms[term];
        if (owner != user) continue;
        std::copy_n(values.row(term), records.antennas, records.channel(state, shape, 0));
        std::copy_n(rates.row(term), records.antennas, records.channel(state, shape, 1));
        float* parts = records.covariance(state, shape);
        parts[0] = static_cast<float>(covariance.value);
        parts[1] = static_cast<float>(covariance.both);
        parts[2] = static_cast<float>(covariance.rate);
    }
}

Reals Model::by_user(const Reals& of_terms) const {
    Reals sums(count());
    for (Index term = 0; term < size(); ++term) sums[terms[term].user] += of_terms[term];
    return sums;
}

Matrix Model::carried(const Matrix& signals, const Terms& some, Times times, Take take) const {
    Vector<double> first;
    Vector<double> step;
    for (const Term& term : some) {
        const Line& carrier = users[term.user].carrier;
        first.push_back(carrier.at(times.first) / (2 * kPi));
        step.push_back(carrier.rate * times.step / (2 * kPi));
    }
    return turn_columns(signals, first, step, take);
}

Gliding Model::gliding(const Terms& some, Index first, Index step, Index count, float scale) const {
    const auto cols = static_cast<Index>(some.size());
    Gliding taps{Matrix::zeros(count, cols), Matrix::zeros(count, cols)};
    const double half = static_cast<double>(block.length()) / 2;
    const auto per_symbol = static_cast<float>(scale / (2 * half));
    Reals early(block.basis->taps());
    Reals later(early.size());
    for (Index col = 0; col < cols; ++col) {
        block.basis->at(late(some[col].user, -half), some[col].shape, early.data());
        block.basis->at(late(some[col].user, half), some[col].shape, later.data());
        for (Index i = 0, at = first; i < count; ++i, at += step) {
            const float middle = (early[at] + later[at]) * scale / 2;
            const float change = (later[at] - early[at]) * per_symbol;
            taps.middle(i, col) = {middle, middle};
            taps.change(i, col) = {change, change};
        }
    }
    return taps;
}

Matrix Model::waves(const Matrix& sent, const Terms& some) const {
    const Index width = 2 * block.basis->reach;
    const Index rate = block.basis->rate;
    const auto cols = static_cast<Index>(some.size());
    const Index before = std::max<Index>(width - 1, 0);
    Matrix padded = Matrix::zeros(before + sent.cols() + width, cols);
    for (Index col = 0; col < cols; ++col) {
        const Complex* from = sent.row(some[col].user);
        Complex* to = &padded(before, col);
        for (Index t = 0, stride = padded.stride(); t < sent.cols(); ++t) to[t * stride] = from[t];
    }
    const Times times = block.row_times();
    if (width == 0) return carried(padded, some, times, Take::kPlain);
    Matrix shaped = Matrix::uninitialized(block.rows(), cols);
    for (Index phase = 0; phase < rate; ++phase) {
        filter_columns(padded, gliding(some, (width - 1) * rate + phase, -rate, width, 1), 1,
                       {times.first + times.step * static_cast<float>(phase), 1}, shaped, phase,
                       rate);
    }
    return carried(shaped, some, times, Take::kPlain);
}

Reals moving_powers(const Model& model, const Precision& precision) {
    Reals own = precision.powers(model.values);
    Reals strongest(model.count());
    for (Index term = 0; term < model.size(); ++term) {
        own[term] += static_cast<float>(model.terms[term].covariance.value);
        float& most = strongest[model.terms[term].user];
        most = std::max(most, own[term]);
    }
    for (Index term = 0; term < model.size(); ++term) {
        own[term] += kSharedMotion * strongest[model.terms[term].user];
    }
    return own;
}

Model predict(const Vector<const UserHead*>& states, const Records& records, const Block& block,
              const Precision& precision) {
    Model model{block, {}, {}, {}, {}, {}};
    Vector<double> passed;
    for (const UserHead* state : states) {
        for (Index shape = 0; shape < records.shapes; ++shape) {
            const float* parts = records.covariance(state, shape);
            if (shape > 0 && parts[0] == 0) continue;
            model.terms.push_back({model.count(), shape, {parts[0], parts[1], parts[2]}});
        }
        UserHead head = *state;
        const double time = passed.emplace_back(block.middle() - head.time);
        head.first = static_cast<double>(block.first);
        head.time = block.middle();
        head.clock = head.clock.advanced(time, 0, kClockMotion);
        head.carrier = head.carrier.advanced(time, head.wander,
                                             double{kCarrierShare} * head.motion + kCarrierMotion);
        head.carrier.value -= 2 * kPi * std::floor(head.carrier.value / (2 * kPi));
        model.users.push_back(head);
        const double shift = std::floor(head.clock.value + 0.5);
        model.shifts.push_back(std::abs(shift) < 1e15 ? static_cast<Index>(shift) : 0);
    }
    model.values = Matrix::zeros(model.size(), records.antennas);
    model.rates = Matrix::zeros(model.size(), records.antennas);
    for (Index term = 0; term < model.size(); ++term) {
        const auto& [user, shape, covariance] = model.terms[term];
        std::copy_n(records.channel(states[user], shape, 0), records.antennas,
                    model.values.row(term));
        std::copy_n(records.channel(states[user], shape, 1), records.antennas,
                    model.rates.row(term));
    }
    const Reals moving = moving_powers(model, precision);
    for (Index term = 0; term < model.size(); ++term) {
        auto& [user, shape, covariance] = model.terms[term];
        covariance = covariance.spread_out(passed[user], model.users[user].motion * moving[term]);
        const auto time = static_cast<float>(passed[user]);
        for (Index m = 0; m < records.antennas; ++m)
            model.values(term, m) += time * model.rates(term, m);
    }
    return model;
}

}  // namespace blindmimo::tracking
