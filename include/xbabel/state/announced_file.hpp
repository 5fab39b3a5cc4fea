// The file of the pairs that neighbours may have from this router, so that a successor can retract them. It
// is an array of fixed slots, and a change rewrites its slot alone.
#pragma once

#include <span>

#include "xbabel/babel/saved_state.hpp"
#include "xbabel/state/directory.hpp"

namespace xbabel::state {

// While the file lacks a change that could not be written, it has another name, so that no successor trusts
// it.
class AnnouncedFile {
public:
    explicit AnnouncedFile(Directory& directory);

    // Nothing if the file is missing or damaged. It is then made anew. Call this before save().
    std::optional<std::vector<babel::AnnouncedPair>> load();
    void save(std::span<const babel::AnnouncedChange> changes);

private:
    struct Slots;

    void write_soon();

    Directory& directory_;
    std::shared_ptr<Slots> slots_;  // with the directory's worker
};

}  // namespace xbabel::state
