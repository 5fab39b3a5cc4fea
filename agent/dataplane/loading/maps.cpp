#include "loading/maps.hpp"

#include <spdlog/spdlog.h>

#include <cstring>

namespace xbabel::dataplane {
namespace {

using namespace std::chrono_literals;

constexpr std::uint32_t smallest_index = 64;

}  // namespace

Maps::Maps(const Options& options, const FlowTable* flows)
    : options_(options),
      flows_(flows),
      program_(std::make_unique<Program>(
          options, std::max(std::min(options.first_index_bytes, options.index_bytes), smallest_index), flows,
          nullptr)) {}

void Maps::make_room(std::size_t used, std::size_t wanted) {
    const auto size = static_cast<std::uint32_t>(program_->index().size());
    const bool urgent = used + wanted > size;
    if (size >= options_.index_bytes || (used < size / 8 * 7 && !urgent)) return;
    try {
        if (!successor_.valid()) {
            if (Clock::now() < next_attempt_) return;
            if (!loader_) loader_.emplace("xbabel-loader");
            successor_ = loader_->ask([this, size] {
                return std::make_unique<Program>(options_, 2 * size, flows_, program_.get());
            });
        }
        if (urgent || loop::is_ready(successor_)) take_over(successor_.get(), used);
    } catch (const std::system_error& error) {
        spdlog::warn("the fast path's index cannot grow past {} KiB, so look-ups may slow down: {}",
                     size / 1024, error.what());
        next_attempt_ = Clock::now() + 1min;
    }
}

void Maps::set_flow_table(const FlowTable* flows) {
    loader_.reset();  // waits for one that is being loaded for the old table
    successor_ = {};
    const auto size = static_cast<std::uint32_t>(program_->index().size());
    flows_ = nullptr;  // so it stays if loading fails, as the old table may be about to go
    take_over(std::make_unique<Program>(options_, size, flows, program_.get()), size);
    flows_ = flows;
}

void Maps::take_over(std::unique_ptr<Program> other, std::size_t used) {
    std::memcpy(other->index().data(), program_->index().data(), used);
    other->state() = program_->state();
    std::swap(program_, other);
    if (swap_) swap_(program_->descriptors());
    // A hook that kept the old program must not forward by tables that are no longer written.
    publish(other->state().lease_end, 0);
}

}  // namespace xbabel::dataplane
