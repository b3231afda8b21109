// The twin of tracking/predict.py.
#pragma once

#include "kernel/tracking/noise.h"
#include "kernel/tracking/observation.h"
#include "kernel/tracking/state.h"

namespace blindmimo::tracking {

struct Term {
    Index user;
    Index shape;
    Covariance covariance;
};
using Terms = Vector<Term>;  // in order of user and shape

struct Model {
    Block block;
    Vector<UserHead> users;
    Indices shifts;
    Terms terms;
    Matrix values;  // (terms, M)
    Matrix rates;

    [[nodiscard]] Model copy() const;
    // With other terms, of which the new ones are zero.
    [[nodiscard]] Model with_terms(const Terms& others) const;
    void store(Index user, UserHead* state, const Records& records) const;

    [[nodiscard]] Index count() const { return static_cast<Index>(users.size()); }
    [[nodiscard]] Index size() const { return static_cast<Index>(terms.size()); }
    [[nodiscard]] bool is_flat() const { return size() == count(); }
    [[nodiscard]] Reals by_user(const Reals& of_terms) const;
    [[nodiscard]] double late(Index user, double time) const {
        return users[user].clock.at(time) - static_cast<double>(shifts[user]);
    }
    // Each column, at those times, on the carrier of its term's user or with that taken off.
    [[nodiscard]] Matrix carried(const Matrix& signals, const Terms& some, Times times,
                                 Take take) const;
    // Taps `first`, `first` + `step` and so on, `count` in all, of the terms' shapes times `scale`.
    [[nodiscard]] Gliding gliding(const Terms& some, Index first, Index step, Index count,
                                  float scale) const;
    // (rows, terms) from the (K, columns) symbols.
    [[nodiscard]] Matrix waves(const Matrix& sent, const Terms& some) const;
};

Reals moving_powers(const Model& model, const Precision& precision);

Model predict(const Vector<const UserHead*>& states, const Records& records, const Block& block,
              const Precision& precision);

}  // namespace blindmimo::tracking
