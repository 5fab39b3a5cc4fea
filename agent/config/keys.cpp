#include <set>

#include "sections.hpp"

namespace xbabel::config {
namespace {

constexpr std::size_t max_key_file_size = 4096;

std::vector<std::uint8_t> read_secret(const Value& file, bool is_hex) {
    std::string text;
    try {
        text = decode(read_file(file.path(), max_key_file_size), file.path());
    } catch (const Error& error) {
        file.fail(error.what());
    }
    if (!is_hex) {
        while (text.ends_with('\n')) text.pop_back();
        return {text.begin(), text.end()};
    }
    std::erase_if(text, [](unsigned char c) { return std::isspace(c) != 0 || c == ':'; });
    auto secret = parse_hex(text.starts_with("0x") ? text.substr(2) : text);
    if (!secret) {
        file.fail(file.path().string() +
                  " must hold pairs of hexadecimal digits; for a password set \"encoding\": \"text\"");
    }
    return *secret;
}

}  // namespace

std::vector<babel::Key> read_keys(const Value& top, KeyFiles key_files, Config& config) {
    std::vector<babel::Key> keys;
    std::set<std::string> ids;
    top.each("keys", [&](const Value& entry) {
        entry.expect_keys({"id", "algorithm", "file", "encoding"});
        babel::Key key{.id = entry.require("id").text()};
        if (!ids.insert(key.id).second) {
            entry.require("id").fail("another key is already called " + excerpt(key.id));
        }
        if (const auto algorithm = entry.find("algorithm")) {
            key.algorithm =
                algorithm->choice<babel::MacAlgorithm>({{"hmac-sha256", babel::MacAlgorithm::hmac_sha256},
                                                        {"blake2s128", babel::MacAlgorithm::blake2s128}});
        }
        const auto encoding = entry.find("encoding");
        const bool is_hex = !encoding || encoding->choice<bool>({{"hex", true}, {"text", false}});
        const Value file = entry.require("file");
        note_file(config, file.path());
        if (key_files == KeyFiles::read) {
            key.secret = read_secret(file, is_hex);
            const std::size_t max_size = key.algorithm == babel::MacAlgorithm::blake2s128 ? 32 : 64;
            if (key.secret.empty() || key.secret.size() > max_size) {
                file.fail(fmt::format("the key in {} has {} bytes; its algorithm takes 1 to {}",
                                      file.path().string(), key.secret.size(), max_size));
            }
        }
        keys.push_back(std::move(key));
    });
    return keys;
}

}  // namespace xbabel::config
