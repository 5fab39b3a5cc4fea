#include "files.hpp"

#include <fcntl.h>

#include <fstream>

#include "xbabel/net/descriptor.hpp"

namespace xbabel::kubernetes {

std::optional<std::string> read_if_any(const std::filesystem::path& file) {
    std::error_code error;
    const std::uintmax_t size = std::filesystem::file_size(file, error);
    if (error || size > (64 << 20)) return std::nullopt;
    std::string content(size, '\0');
    if (!std::ifstream(file).read(content.data(), static_cast<std::streamsize>(size))) return std::nullopt;
    return content;
}

void write_whole(const std::filesystem::path& file, std::string_view content, unsigned mode) {
    if (read_if_any(file) == content) return;
    const std::string draft = file.string() + ".xbabel-draft";
    const net::Descriptor output(
        ::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, mode));
    ssize_t written = output ? 0 : -1;
    while (written >= 0 && !content.empty()) {
        written = ::write(output.get(), content.data(), content.size());
        if (written > 0) content.remove_prefix(static_cast<std::size_t>(written));
    }
    if (written >= 0 && ::fsync(output.get()) == 0 && ::rename(draft.c_str(), file.c_str()) == 0) return;
    const int error = errno;
    ::unlink(draft.c_str());
    throw std::system_error(error, std::generic_category(), "cannot write " + file.string());
}

}  // namespace xbabel::kubernetes
