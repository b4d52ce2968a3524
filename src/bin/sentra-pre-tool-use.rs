fn main() {
    sentra_hooks::main(sentra_hooks::Program::PreToolUse);
}
