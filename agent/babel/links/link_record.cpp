#include "links/link_record.hpp"

#include <cmath>
#include <utility>

namespace xbabel::babel {
namespace {

constexpr int record_length = 64;
constexpr int first_loss_factor = 3;
constexpr int last_loss_factor = 24;

}  // namespace

LinkRecord::LinkRecord(const SavedNeighbour& saved)
    : trusted_(saved.relapses == 0),
      has_failed_(!trusted_),
      relapses_(std::min<int>(saved.relapses, max_relapses)),
      probation_ends_(trusted_ ? long_ago : never) {
    const int count = std::min<int>(saved.lost, record_length - 1);
    for (int index = 0; index < record_length; ++index) push(index * count % record_length < count);
    step_loss_factor();
}

void LinkRecord::hear(Seqno seqno, int longest_gap) {
    const int ahead = std::exchange(knows_seqno_, true) ? seqno - newest_ : 1;
    if (ahead <= 0 && ahead > -8) {
        losses_ &= ~(std::uint64_t{1} << -ahead);  // it was only late
        return;
    }
    newest_ = seqno;
    // A longer leap is a restart, or an absence in which nothing was measured.
    const int gap = ahead > 0 && ahead <= record_length ? std::min(ahead - 1, longest_gap) : 0;
    for (int count = 0; count < gap; ++count) push(true);
    push(false);
    step_loss_factor();
}

// The factor is the number of lost Hellos, rounded down to one of its steps. It falls only when that number
// has halved, so chance does not move it to and fro.
void LinkRecord::step_loss_factor() {
    while (loss_factor_ < last_loss_factor && lost() >= std::max(first_loss_factor, 2 * loss_factor_))
        loss_factor_ = std::max(first_loss_factor, 2 * loss_factor_);
    while (loss_factor_ > 1 && lost() <= loss_factor_ / 2) loss_factor_ /= 2;
}

double LinkRecord::chance_of_silence(int hellos, int probes) const {
    // A short record that shows no loss does not prove that there is none.
    const double loss = (lost() + 1.0) / (length_ + 4);
    return std::pow(loss, hellos) * std::pow(1 - (1 - loss) * (1 - loss), probes);
}

void LinkRecord::note_failure(Time now) {
    if (trusted_ && now - probation_ends_ > relapse_memory) relapses_ = 0;
    // A carrier that bounces a few times as it comes up has failed once.
    if (relapses_ == 0 || now > recovered_ + 1s) relapses_ = std::min(relapses_ + 1, max_relapses);
    has_failed_ = true;
    trusted_ = false;
    probation_ends_ = never;
}

void LinkRecord::note_recovery(const Context& context, Duration first_probation) {
    if (trusted_) return;
    recovered_ = context.now();
    probation_ends_ = recovered_ + (relapses_ == 0 ? first_probation : context.probation(relapses_));
    trusted_ = context.settings().smoothing_half_life == Duration::zero();
}

bool LinkRecord::earn_trust(Time now) { return now >= probation_ends_ && !std::exchange(trusted_, true); }

void LinkRecord::push(bool lost) {
    losses_ = losses_ << 1 | (lost ? 1 : 0);
    length_ = std::min(length_ + 1, record_length);
}

}  // namespace xbabel::babel
