// The names of routing tables, as ip(8) knows them.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace xbabel::config {

class TableNames {
public:
    // Reads rt_tables and rt_tables.d/*.conf in each folder. A later folder overrides an earlier one.
    explicit TableNames(const std::vector<std::filesystem::path>& folders = {
                            "/usr/lib/iproute2", "/usr/share/iproute2", "/etc/iproute2"});

    // Takes a name or a number.
    std::optional<std::uint32_t> find(const std::string& text) const;
    // The number, for a table without a name.
    std::string name_of(std::uint32_t table) const;
    // Why find() gives nothing.
    std::string complaint_about(const std::string& text) const;

private:
    void read(const std::filesystem::path& file);

    std::map<std::string, std::uint32_t> tables_ = {{"default", 253}, {"main", 254}, {"local", 255}};
    std::map<std::uint32_t, std::string> names_ = {{253, "default"}, {254, "main"}, {255, "local"}};
};

}  // namespace xbabel::config
