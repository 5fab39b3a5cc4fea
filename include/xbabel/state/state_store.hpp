// The files with what a successor needs to carry on unnoticed.
#pragma once

#include <optional>

#include "xbabel/babel/saved_state.hpp"
#include "xbabel/state/directory.hpp"

namespace xbabel::state {

// state.json changes at every event on a link, and is not synced. So the router-id, which must outlast a
// power cut, has a file of its own too.
class StateStore {
public:
    static constexpr int format_version = 1;

    explicit StateStore(Directory& directory) : directory_(directory) {}

    std::optional<babel::SavedState> load() const;
    // For when state.json is there, but load() cannot read it.
    std::optional<babel::RouterId> last_router_id() const;
    void save(const babel::SavedState& state);

private:
    Directory& directory_;
    std::optional<babel::RouterId> saved_id_;
};

}  // namespace xbabel::state
