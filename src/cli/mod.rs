//! The command line: arguments, what is printed, traces and the exit status.

mod console;
mod examples;
mod signals;
mod traces;

use clap::{Args, CommandFactory, Parser, Subcommand};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use crate::linear::petsc;
use crate::mesh::Mesh;
use crate::output::{Folder, MeshSummary, RESULTS_FILE};
use crate::problem::Data;
use crate::ranks::{Launch, Team};
use crate::support::error::{Error, ErrorKind, Result};
use crate::support::memory::{self, Threads};
use crate::workflow::{Observer, RunOptions, Status, Workflow};
use console::{Console, print};
use traces::Traces;

/// Adaptive finite elements with guaranteed error bounds, driven by short workflow files.
#[derive(Parser)]
#[command(name = "estimark", version, after_help = AFTER_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "To begin:
  estimark new lshape && estimark run

Exit status:
  0 done, 1 a run failed, 2 bad input, 3 a limit came before the goal, 4 a check failed, 130 interrupted";

#[derive(Subcommand)]
enum Command {
    /// Write a built-in example with its mesh and data; without a name, list them
    New {
        /// The example
        name: Option<String>,
        /// Where to write it
        #[arg(default_value = ".")]
        folder: PathBuf,
    },
    /// Run a workflow; steps that are unchanged since the last run are not run again
    Run(RunArguments),
    /// Check everything that can be known without solving
    Check(Input),
    /// Print the graph of a workflow's steps, in Graphviz's DOT language
    Graph(Input),
    /// Describe a mesh file: its cells, regions and boundaries
    Mesh {
        /// A Gmsh (.msh) or VTK (.vtu, .vtk) file
        file: PathBuf,
        /// Join the points that coincide, as `ReadMesh(merge: true)` does
        #[arg(long)]
        merge: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a script that completes this command in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
struct Input {
    /// The workflow [default: the only .ron file in this folder]
    file: Option<PathBuf>,
    /// Give one of the workflow's params another value; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, f64)>,
}

#[derive(Args)]
struct RunArguments {
    #[command(flatten)]
    input: Input,
    /// The folder for the results [default: out/NAME, after the workflow's file]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run only this step and those that it needs
    #[arg(long, value_name = "STEP")]
    only: Option<String>,
    /// The threads that a step may use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Run every step anew, ignoring the cache and checkpoints
    #[arg(long)]
    fresh: bool,
    /// Print nothing but errors and warnings
    #[arg(long, short)]
    quiet: bool,
    /// Log each cycle; twice, each phase too (RUST_LOG overrides this)
    #[arg(long, short, action = clap::ArgAction::Count)]
    verbose: u8,
}

fn assignment(text: &str) -> Result<(String, f64), String> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE, as in k=3")?;
    let value = if let Data::Formula(formula) = Data::parse(value).map_err(|error| error.to_string())? {
        formula.constant()
    } else {
        None
    };
    Ok((name.trim().to_owned(), value.filter(|value| value.is_finite()).ok_or("the value must be a finite number")?))
}

impl Input {
    fn file(&self) -> Result<PathBuf> {
        if let Some(file) = &self.file {
            return Ok(file.clone());
        }
        let entries = Path::new(".").read_dir().into_iter().flatten().flatten();
        let mut files: Vec<PathBuf> = entries.map(|entry| entry.file_name().into()).collect();
        files.retain(|file| file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("ron")));
        files.sort();
        match &files[..] {
            [only] => Ok(only.clone()),
            [] => Err(Error::input("there is no workflow (.ron) in this folder")
                .remedy("name its file, or write an example with `estimark new lshape`")),
            [first, ..] => Err(Error::input(format!("there are {} workflows in this folder", files.len()))
                .remedy(format!("name one, such as {}", first.display()))),
        }
    }

    fn overrides(&self) -> Vec<(&str, f64)> {
        self.set.iter().map(|(name, value)| (name.as_str(), *value)).collect()
    }
}

/// Runs the `estimark` command with the arguments of this process.
pub fn command_line() -> ExitCode {
    let arguments = Arguments::parse();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    restart_with_one_heap();
    let launch = Launch::detect();
    let status = start(&launch, arguments.command).unwrap_or_else(|error| {
        if launch.is_leader() {
            console::error(&error.to_string());
        }
        Status::of_error(error.kind())
    });
    ExitCode::from(status.exit_code())
}

/// Only a run is shared among ranks. Any other command is the leader's.
fn start(launch: &Launch, command: Command) -> Result<Status> {
    let team = match &command {
        Command::Run(_) => launch.join()?,
        _ if launch.is_leader() => Team::ALONE.clone(),
        _ => return Ok(Status::Ok),
    };
    let ended = team.agreed(|| {
        if !team.is_alone() {
            petsc::start()?;
        }
        let pool = Threads::fitting(threads(&command)).builder().build().map_err(memory::cannot_start_threads)?;
        pool.install(|| execute(&team, command))
    });
    petsc::finish().and(ended)
}

/// The C library reserves addresses for each thread's own heap, 64 MiB at a time, and `ulimit -v` counts them as used.
/// It reads the setting against that only when a program starts.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn restart_with_one_heap() {
    use std::os::unix::process::CommandExt;
    const HEAPS: &str = "MALLOC_ARENA_MAX";
    let is_needed = memory::is_address_space_capped() && std::env::var_os(HEAPS).is_none();
    if let Some(program) = std::env::current_exe().ok().filter(|_| is_needed) {
        let _ = std::process::Command::new(program).args(std::env::args_os().skip(1)).env(HEAPS, "1").exec();
    }
}

fn threads(command: &Command) -> usize {
    if let Command::Run(RunArguments { threads: Some(threads), .. }) = command { usize::from(*threads) } else { 0 }
}

fn execute(team: &Team, command: Command) -> Result<Status> {
    match command {
        Command::Run(arguments) => return run(team, &arguments),
        Command::New { name: None, .. } => print(&examples::listing()),
        Command::New { name: Some(name), folder } => print(&examples::write(&name, &folder)?),
        Command::Check(input) => {
            let workflow = Workflow::load(input.file()?, &input.overrides())?;
            let steps = workflow.wanted_steps(None)?.len();
            print(&format!("{}: {steps} steps, no faults found\n", input.file()?.display()));
            workflow.unshared_steps().for_each(|line| print(&format!("note: {line}\n")));
        }
        Command::Graph(input) => print(&Workflow::read(&input.file()?, &input.overrides())?.dot()),
        Command::Mesh { file, merge, json } => {
            let summary = MeshSummary::new(&*Mesh::read_merging(&file, merge, &[])?);
            print(&if json { format!("{:#}\n", serde_json::json!(summary)) } else { summary.to_string() });
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "estimark", &mut script);
            print(&String::from_utf8_lossy(&script));
        }
    }
    Ok(Status::Ok)
}

fn default_folder(workflow: &Path) -> PathBuf {
    let stem = workflow.file_stem().filter(|stem| stem.len() > 2 || !stem.to_string_lossy().starts_with('.'));
    Path::new("out").join(stem.unwrap_or("workflow".as_ref()))
}

fn run(team: &Team, arguments: &RunArguments) -> Result<Status> {
    let RunArguments { input, out, only, threads, fresh, quiet, verbose } = arguments;
    let file = input.file()?;
    let options = RunOptions {
        only: only.clone(),
        threads: threads.map_or(0, usize::from),
        fresh: *fresh,
        ..RunOptions::new(out.clone().unwrap_or_else(|| default_folder(&file)))
    };
    signals::watch(options.interrupt.clone())?;
    // Checking reads the meshes, and a job may be killed meanwhile.
    let is_used = team.is_leader() && options.out.join(RESULTS_FILE).exists();
    let used = is_used.then(|| Folder::open(&options.out).ok()).flatten();
    let aside = used.as_ref().map(Folder::set_results_aside).unwrap_or_default();
    let put_back = |folder: &Folder| aside.iter().for_each(|name| folder.put_back(name));
    let checked = team.agreed(|| {
        memory::reserve_to_start()?;
        let workflow = Workflow::load(&file, &input.overrides())?;
        Ok((workflow.wanted_steps(only.as_deref())?, workflow))
    });
    // A workflow that is refused has started no run; one that meets a limit has.
    if checked.as_ref().is_err_and(|error| error.kind() == ErrorKind::Input) {
        used.iter().for_each(put_back);
    }
    let (wanted, workflow) = checked?;
    let folder = team.on_leader(|| used.map_or_else(|| Folder::open(&options.out), Ok))?;
    let folder = folder.unwrap_or_else(|| Folder::of_leader(&options.out));
    let console = Arc::new(Console::new(*quiet || !team.is_leader()));
    let traces = Traces::install(team, &folder, console.clone(), *verbose)?;
    let observer: &dyn Observer = if team.is_leader() { &*console } else { &() };
    let results = workflow.run_in(team, &folder, &options, &wanted, observer)?;
    traces.finish(team, &folder);
    console.conclude(&results, &options.out);
    Ok(results.status())
}
