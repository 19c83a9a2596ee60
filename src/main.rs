//! The `estimark` command.

fn main() -> std::process::ExitCode {
    estimark::command_line()
}
