// The long memory of the link to one neighbour: how much it loses, and whether it keeps failing. It outlives
// the neighbour's entry, so that a bad link does not look good again merely for having been away.
#pragma once

#include <bit>

#include "context.hpp"

namespace xbabel::babel {

class LinkRecord {
public:
    LinkRecord() = default;
    // For a link that an earlier run knew.
    explicit LinkRecord(const SavedNeighbour& saved);

    // Notes a multicast Hello. Only gaps in the seqnos count as loss, so a neighbour that was stopped has
    // lost nothing. A gap counts as `longest_gap` at most: an outage is a failure rather than loss.
    void hear(Seqno seqno, int longest_gap);

    int lost() const { return std::popcount(losses_); }
    double share_lost() const { return length_ == 0 ? 0 : static_cast<double>(lost()) / length_; }
    // By how much the loss multiplies the cost of a wired link: 1, 3, 6, 12 or 24.
    int loss_factor() const { return loss_factor_; }
    // How likely the known loss alone is to swallow so many Hellos, and so many requests or their answers.
    double chance_of_silence(int hellos, int probes) const;

    // A link is on probation when it is new, and after each failure. Meanwhile its routes are used where
    // there are no others, but do not displace one that works.
    bool is_trusted() const { return trusted_; }
    Time probation_ends() const { return probation_ends_; }
    int relapses() const { return relapses_; }
    bool has_failed() const { return has_failed_; }
    void note_failure(Time now);
    // Starts the probation anew. A link that has never failed has to last for `first_probation`.
    void note_recovery(const Context& context, Duration first_probation);
    // For a Hello over a working link. True if it ends the probation.
    bool earn_trust(Time now);

    // Whether the neighbour is known to hold nothing from an earlier run that this one does not answer for.
    bool is_reset() const { return is_reset_; }
    void note_reset() { is_reset_ = true; }

private:
    void push(bool lost);
    void step_loss_factor();

    std::uint64_t losses_ = 0;  // the last 64 Hellos, the newest in the lowest bit
    int length_ = 0;
    Seqno newest_;
    bool knows_seqno_ = false;
    int loss_factor_ = 1;

    bool trusted_ = false;
    bool has_failed_ = false;
    bool is_reset_ = false;
    int relapses_ = 0;
    Time recovered_ = long_ago;
    Time probation_ends_ = never;
};

}  // namespace xbabel::babel
