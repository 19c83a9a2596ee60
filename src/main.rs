//! The `estimark` command.

mod pages;

#[global_allocator]
static ALLOCATOR: pages::HugePages = pages::HugePages;

fn main() -> std::process::ExitCode {
    pages::keep_heaps();
    estimark::command_line()
}
