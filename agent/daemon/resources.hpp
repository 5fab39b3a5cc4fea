// The process's descriptors and memory.
#pragma once

namespace xbabel::daemon {

// An accelerated link takes up to three descriptors, and the usual soft limit is 1,024 only for the sake of
// select(), which the agent does not use.
void raise_descriptor_limit();

// glibc keeps freed memory that lies below any that is in use, as it does once clients of large tables have
// left.
void return_free_memory();

}  // namespace xbabel::daemon
