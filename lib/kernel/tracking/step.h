// The twin of tracking/step.py: one turn of the loop, on one block.
#pragma once

#include <optional>

#include "kernel/tracking/decide.h"
#include "kernel/tracking/equalise.h"
#include "kernel/tracking/update.h"

namespace blindmimo::tracking {

struct Member {
    const UserHead* state;
    double begin;
    double end;
    Constellation points;
    Given given;  // whose range counts the user's symbols
};

// One user's decisions, where they are, and the symbol at which it falls silent.
struct Outcome {
    Decided decided;
    Columns where;
    std::optional<Index> silent;
};

class Step {
public:
    // It changes the `shared` state, which must be a copy of the one before.
    Step(Observation observation, ArrayHead* shared, const Records& records, Vector<Member> members,
         Index way);

    void run(bool must_fit);
    [[nodiscard]] bool has_strayed() const;

    Observation seen;
    Model model;  // the predicted one, and after `run` the new states
    Vector<Decided> decided;
    Vector<Columns> columns;
    Vector<std::optional<Index>> silent;
    Vector<std::optional<Index>> sound;  // of the lost users: their good columns
    const Matrix* left = nullptr;

private:
    [[nodiscard]] Index count() const { return static_cast<Index>(members_.size()); }
    [[nodiscard]] float gap(Index user) const { return members_[user].points.gap; }
    [[nodiscard]] bool strays(Index user) const;
    [[nodiscard]] Index sound_symbols(Index user, const Matrix& first) const;
    bool meets_step(const Equalised& first);
    [[nodiscard]] bool is_worth_a_fit() const;
    [[nodiscard]] Outcome decide_user(Index user, const Matrix& outputs, float expected,
                                      const Decided* before) const;
    void decide_all(const Matrix& outputs, const Reals& expected, const Vector<Decided>* before);
    void take(Index user, Outcome outcome);
    void null_newcomers(const Reals& expected);
    void iterate(bool again);
    bool fit_to(const Matrix& sent);
    bool measure_noise(Matrix& residual, const Matrix& undecided, float taps);
    void commit_noise();
    void test(const Matrix& first);

    ArrayHead* shared_;
    Records records_;
    Vector<Member> members_;
    Index way_;
    Indices swapped_;
    Noise usual_noise_;
    Noise noise_;
    Precision precision_;
    Matrix dc_;
    bool rose_ = false;
    bool is_cut_ = false;
    std::optional<Fit> found_;
};

}  // namespace blindmimo::tracking
