#include "text.hpp"

#include <fcntl.h>
#include <iconv.h>

#include <charconv>
#include <memory>
#include <numeric>

#include "xbabel/net/descriptor.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::config {
namespace {

using namespace std::string_view_literals;

// Both languages start with an ASCII character, so a zero byte betrays UTF-16 without a byte-order mark.
const char* wide_encoding(std::string_view bytes) {
    if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32";
    if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) return "UTF-16";
    if (bytes.size() < 2 || (bytes[0] == 0) == (bytes[1] == 0)) return nullptr;
    return bytes[0] == 0 ? "UTF-16BE" : "UTF-16LE";
}

std::string to_utf8(std::string bytes, const char* encoding, const std::filesystem::path& file) {
    iconv_t handle = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(handle) == -1) {
        refuse(file.string(), fmt::format("this system cannot read {}; save the file as UTF-8", encoding));
    }
    const std::unique_ptr<void, decltype(&iconv_close)> owner(handle, iconv_close);
    std::string text(2 * bytes.size(), '\0');
    char* in = bytes.data();
    char* out = text.data();
    std::size_t in_left = bytes.size();
    std::size_t out_left = text.size();
    iconv(handle, &in, &in_left, &out, &out_left);
    if (in_left != 0) {
        refuse(file.string(), fmt::format("byte {} is not valid {}; save the file as UTF-8",
                                          bytes.size() - in_left + 1, encoding));
    }
    text.resize(text.size() - out_left);
    return text;
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
    std::vector<std::size_t> row(b.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    for (const char letter : a) {
        std::size_t diagonal = row[0]++;
        for (std::size_t j = 1; j < row.size(); ++j) {
            const bool same = std::tolower(static_cast<unsigned char>(letter)) == b[j - 1];
            const std::size_t best = std::min({row[j] + 1, row[j - 1] + 1, diagonal + (same ? 0 : 1)});
            diagonal = std::exchange(row[j], best);
        }
    }
    return row.back();
}

std::optional<std::uint8_t> hex_byte(std::string_view digits) {
    std::uint8_t byte = 0;
    const char* end = digits.data() + digits.size();
    const auto [stop, error] = std::from_chars(digits.data(), end, byte, 16);
    if (error != std::errc() || stop != end) return std::nullopt;
    return byte;
}

}  // namespace

void refuse(std::string_view place, std::string_view reason) {
    throw Error(net::printable(fmt::format("{}: {}", place, reason)));
}

std::string read_file(const std::filesystem::path& file, std::size_t max_size) {
    // Opening without blocking keeps a FIFO that nobody writes to from stopping a running agent.
    const net::Descriptor descriptor(::open(file.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    if (!descriptor || ::fcntl(descriptor.get(), F_SETFL, 0) != 0)
        refuse(file.string(), std::strerror(errno));
    std::string bytes;
    std::array<char, 16384> block{};
    while (bytes.size() <= max_size) {
        const auto count = ::read(descriptor.get(), block.data(), block.size());
        if (count == 0) return bytes;
        if (count > 0) bytes.append(block.data(), static_cast<std::size_t>(count));
        if (count < 0 && errno != EINTR) refuse(file.string(), std::strerror(errno));
    }
    refuse(file.string(), fmt::format("larger than the limit of {} bytes", max_size));
}

std::string decode(std::string_view bytes, const std::filesystem::path& file) {
    std::string converted;
    if (const char* encoding = wide_encoding(bytes)) {
        converted = to_utf8(std::string(bytes), encoding, file);
        bytes = converted;
    }
    while (bytes.starts_with("\xef\xbb\xbf")) bytes.remove_prefix(3);
    if (bytes.ends_with('\x1a')) bytes.remove_suffix(1);  // the end-of-file mark of DOS

    std::string text;
    text.reserve(bytes.size());
    for (std::size_t i = 0; i < bytes.size(); ++i) {
        if (bytes[i] == '\0') {
            refuse(fmt::format("{}:{}", file.string(), std::ranges::count(text, '\n') + 1),
                   "a zero byte; this is not a text file");
        }
        if (bytes[i] != '\r') {
            text += bytes[i];
        } else if (bytes.substr(i, 2) != "\r\n") {
            text += '\n';
        }
    }
    return text;
}

std::string_view trimmed(std::string_view text) {
    const auto first = text.find_first_not_of(" \t\n");
    if (first == std::string_view::npos) return {};
    return text.substr(first, text.find_last_not_of(" \t\n") - first + 1);
}

std::string excerpt(std::string_view text) {
    constexpr std::size_t shown = 60;
    return fmt::format("\"{}{}\"", text.substr(0, shown), text.size() > shown ? "..." : "");
}

std::optional<std::string_view> nearest(std::string_view typed, std::span<const std::string_view> words) {
    typed = typed.substr(0, 64);
    std::optional<std::string_view> best;
    std::size_t best_distance = std::max<std::size_t>(2, typed.size() / 3) + 1;
    for (const auto word : words) {
        const auto distance = edit_distance(typed, word);
        if (distance < best_distance) std::tie(best, best_distance) = std::pair(word, distance);
    }
    if (best || typed.size() < 3) return best;
    const auto longer = std::ranges::find_if(words, [&](auto word) { return word.starts_with(typed); });
    return longer == words.end() ? best : *longer;
}

std::string suggestion(std::string_view typed, std::span<const std::string_view> words) {
    if (const auto word = nearest(typed, words)) return fmt::format("did you mean \"{}\"?", *word);
    return fmt::format("expected one of {}", fmt::join(words, ", "));
}

std::optional<std::string> problem_with_interface(std::string_view name) {
    const bool is_glob = name.find_first_of("*?[\\") != std::string_view::npos;
    if (!name.empty() && name.find_first_of(" /") == std::string_view::npos &&
        (is_glob || name.size() < 16)) {
        return std::nullopt;
    }
    return excerpt(name) + " is not an interface name, which has 1 to 15 bytes and no space or slash";
}

std::optional<std::vector<std::uint8_t>> parse_hex(std::string_view text) {
    if (text.size() % 2 != 0) return std::nullopt;
    std::vector<std::uint8_t> bytes;
    for (; !text.empty(); text.remove_prefix(2)) {
        const auto byte = hex_byte(text.substr(0, 2));
        if (!byte) return std::nullopt;
        bytes.push_back(*byte);
    }
    return bytes;
}

}  // namespace xbabel::config
