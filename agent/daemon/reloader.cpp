#include "xbabel/daemon/reloader.hpp"

#include <spdlog/spdlog.h>

#include "reload.hpp"
#include "xbabel/config/load.hpp"
#include "xbabel/config/written.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::daemon {

Reloader::Reloader(RunOptions options, config::Config& running, std::function<void()> apply)
    : options_(std::move(options)), running_(running), apply_(std::move(apply)) {
    watch(running);
}

std::optional<std::string> Reloader::reload() {
    try {
        watched_.stamp = config::stamp_of(watched_);
        config::Config loaded = options_.load();
        watch(loaded);
        replace(std::move(loaded));
        return std::nullopt;
    } catch (const config::Error& error) {
        if (error.read_so_far) watch(*error.read_so_far);
        return error.what();
    } catch (const std::bad_alloc&) {
        return "out of memory";
    } catch (const std::exception& error) {
        return net::printable(error.what());
    }
}

void Reloader::replace(config::Config loaded) {
    const auto kept = keep_fixed_settings(running_, loaded);
    config::keep_in_text(running_, loaded, kept);
    for (const std::string_view key : kept)
        loaded.warnings.push_back(fmt::format("the new \"{}\" takes effect with the next restart", key));
    config::Config old = std::exchange(running_, std::move(loaded));
    try {
        apply_();
        is_half_applied_ = false;
    } catch (const std::exception&) {
        running_ = std::move(old);
        restore();
        throw;
    }
}

// What made the new configuration fail, such as a lack of descriptors, may hinder the old one for a while.
void Reloader::restore() {
    try {
        apply_();
        is_half_applied_ = false;
    } catch (const std::exception& error) {
        if (std::exchange(is_half_applied_, true)) return;
        spdlog::error("cannot go back to the running configuration yet: {}", net::printable(error.what()));
    }
}

bool Reloader::tick() {
    if (is_half_applied_) restore();
    return options_.watch && config::stamp_of(watched_) != watched_.stamp;
}

void Reloader::watch(const config::Config& read) {
    watched_.files = read.files;
    watched_.stamp = read.stamp;
}

}  // namespace xbabel::daemon
