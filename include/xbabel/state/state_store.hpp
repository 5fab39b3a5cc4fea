// The state directory: what a successor needs to carry on unnoticed, and the lock that keeps a second agent
// out.
#pragma once

#include <filesystem>
#include <optional>

#include "xbabel/babel/saved_state.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::state {

// A directory that cannot be read or written costs a warning and a slower restart, never the routing.
class StateStore {
public:
    static constexpr int format_version = 1;

    // Throws std::runtime_error when another agent holds the directory.
    explicit StateStore(std::filesystem::path directory);

    std::optional<babel::SavedState> load() const;
    // Atomic against the death of the process.
    void save(const babel::SavedState& state);

private:
    bool write(const std::string& text);

    std::filesystem::path path_;
    net::Descriptor directory_;
    bool synced_ = false;
    bool failing_ = false;
};

}  // namespace xbabel::state
