// Keeps the uplinks' health in the state directory, so that a successor does not trust one that has failed.
#pragma once

#include "xbabel/state/directory.hpp"
#include "xbabel/uplink/uplinks.hpp"

namespace xbabel::state {

// A file that cannot be read or written costs a warning, and a successor that has to probe before it knows.
class UplinkFile {
public:
    // Reads the file, if there is one.
    explicit UplinkFile(Directory& directory);

    const uplink::Memory& memory() const { return memory_; }
    // Writes only what has changed, and atomically. While all is well there is no file.
    void save(const uplink::Memory& memory);

private:
    Directory& directory_;
    uplink::Memory memory_;
    bool is_current_ = true;
};

}  // namespace xbabel::state
