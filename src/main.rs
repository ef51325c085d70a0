fn main() -> std::process::ExitCode {
    rejuvd::main()
}
