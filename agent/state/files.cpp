#include "xbabel/state/files.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/syscall.h>

#include <fstream>

#include "xbabel/net/descriptor.hpp"

namespace xbabel::state {
namespace {

void require_disk(bool succeeded) {
    if (!succeeded) throw std::system_error(errno, std::generic_category());
}

net::Descriptor fill(const std::filesystem::path& path, std::string_view content, unsigned mode) {
    net::Descriptor file(::open(path.c_str(), O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, mode));
    require_disk(static_cast<bool>(file));
    write_at(file.get(), 0, content);
    require_disk(::ftruncate(file.get(), std::ssize(content)) == 0);
    return file;
}

}  // namespace

std::optional<std::string> read_if_any(const std::filesystem::path& file) {
    std::error_code error;
    const std::uintmax_t size = std::filesystem::file_size(file, error);
    if (error || size > (64 << 20)) return std::nullopt;
    std::string content(size, '\0');
    if (!std::ifstream(file).read(content.data(), static_cast<std::streamsize>(size))) return std::nullopt;
    return content;
}

void write_at(int file, std::size_t offset, std::string_view content) {
    while (!content.empty()) {
        const ssize_t written = ::pwrite(file, content.data(), content.size(), static_cast<off_t>(offset));
        require_disk(written >= 0);
        content.remove_prefix(static_cast<std::size_t>(written));
        offset += static_cast<std::size_t>(written);
    }
}

void write_whole(const std::filesystem::path& file, std::string_view content, unsigned mode) {
    if (read_if_any(file) == content) return;
    const std::string draft = file.string() + ".xbabel-draft";
    try {
        require_disk(::fsync(fill(draft, content, mode).get()) == 0);
        require_disk(::rename(draft.c_str(), file.c_str()) == 0);
    } catch (const std::system_error& error) {
        ::unlink(draft.c_str());
        throw std::system_error(error.code(), "cannot write " + file.string());
    }
    const net::Descriptor folder(::open(file.parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder) ::fsync(folder.get());
}

void swap_in(const std::filesystem::path& file, const std::filesystem::path& spare,
             std::string_view content) {
    fill(spare, content, 0600);
    // musl has no function for this call.
    require_disk(::syscall(SYS_renameat2, AT_FDCWD, spare.c_str(), AT_FDCWD, file.c_str(), RENAME_EXCHANGE) ==
                     0 ||
                 ::rename(spare.c_str(), file.c_str()) == 0);
}

}  // namespace xbabel::state
