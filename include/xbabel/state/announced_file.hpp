// The file of the pairs that neighbours may have from this router, so that a successor can retract them. It
// is an array of fixed slots, and a change rewrites its slot alone.
#pragma once

#include <filesystem>
#include <span>

#include "xbabel/babel/saved_state.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::state {

// A file that cannot be read or written costs a warning, and is removed rather than left incomplete.
class AnnouncedFile {
public:
    explicit AnnouncedFile(std::filesystem::path path) : path_(std::move(path)) {}

    // Nothing if the file is missing or damaged. It is then made anew. Call this before save().
    std::optional<std::vector<babel::AnnouncedPair>> load();
    void save(std::span<const babel::AnnouncedChange> changes);

private:
    std::vector<babel::AnnouncedPair> read(std::size_t size) const;
    void write(std::size_t offset, std::span<const std::uint8_t> bytes);

    std::filesystem::path path_;
    net::Descriptor file_;
};

}  // namespace xbabel::state
