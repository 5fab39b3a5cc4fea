// The folder in bpffs. A link's pin name holds the hook, the version of this scheme and the interface index,
// and nothing of the maps, so that any release can take over from any other.
#pragma once

#include <filesystem>
#include <optional>
#include <set>

#include "xbabel/net/descriptor.hpp"

namespace xbabel::dataplane {

class Pins {
public:
    struct InUse : std::runtime_error {
        using std::runtime_error::runtime_error;
    };

    explicit Pins(std::filesystem::path directory) : directory_(std::move(directory)) {}

    // Makes the folder. Returns why nothing can be pinned, with the remedy, or nothing.
    std::optional<std::string> prepare() const;
    // Holds the folder, if it exists, for the life of this object. Throws InUse.
    void lock();
    std::filesystem::path path_of(std::string_view hook, std::uint32_t ifindex) const;
    // The table of permits. Its version is that of flow_layout.h.
    std::filesystem::path flow_table() const { return directory_ / "flows-v1"; }
    std::set<std::uint32_t> interfaces() const;
    void remove_flow_table() const { ::unlink(flow_table().c_str()); }
    void remove_if_empty() const;

private:
    std::filesystem::path directory_;
    net::Descriptor lock_;
};

}  // namespace xbabel::dataplane
