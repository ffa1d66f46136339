import java.io.BufferedReader;
import java.io.FileReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.*;
import java.util.concurrent.*;
import java.util.regex.Pattern;

/**
 * Runs scenarios side by side. The arguments are a file of client settings, "quick" or "full", a
 * pattern for the scenarios' names, and their classes. Each line on stdout is for the Go test:
 * "pass NAME", "fail NAME WHY", "expect LOG-PATTERN", or "kill ID" and "restart ID", which it answers.
 */
public class Scenarios {
    private static final BufferedReader answers = new BufferedReader(new InputStreamReader(System.in));

    public static void main(String[] args) throws Exception {
        var settings = new Properties();
        try (var file = new FileReader(args[0])) {
            settings.load(file);
        }
        var wanted = Pattern.compile(args[2]).asPredicate();
        List<Runnable> together = new ArrayList<>(), alone = new ArrayList<>();
        for (String className : Arrays.copyOfRange(args, 3, args.length)) {
            Method[] methods = Class.forName(className).getDeclaredMethods();
            Arrays.sort(methods, Comparator.comparing(Method::getName));
            for (Method method : methods) {
                Scenario scenario = method.getAnnotation(Scenario.class);
                if (scenario == null || args[1].equals("quick") && !scenario.quick()) continue;
                for (String protocol : scenario.bothProtocols() ? List.of("classic", "consumer") : List.of("classic")) {
                    String name = method.getName() + (scenario.bothProtocols() ? "-" + protocol : "");
                    if (wanted.test(name)) (scenario.alone() ? alone : together).add(() -> run(method, name, protocol, settings));
                }
            }
        }
        var pool = Executors.newFixedThreadPool(6);
        pool.invokeAll(together.stream().map(Executors::callable).toList());
        alone.forEach(Runnable::run);
        System.exit(0);
    }

    private static void run(Method method, String name, String protocol, Properties settings) {
        Thread.currentThread().setName(name);
        try (var scene = new Scene(name, protocol, settings)) {
            method.invoke(null, scene);
        } catch (Exception e) {
            var trace = new StringWriter();
            (e instanceof InvocationTargetException ? e.getCause() : e).printStackTrace(new PrintWriter(trace));
            var lines = trace.toString().lines().filter(line -> !line.matches("\\s*at (java\\.base/|org\\.apache\\.|Scenarios\\.).*"));
            System.out.println("fail " + name + " " + String.join("\\n", lines.toList()));
            return;
        }
        System.out.println("pass " + name);
    }

    /** Has the Go test do something to a broker, and waits until it is done. */
    static synchronized void ask(String deed, int broker) throws IOException {
        System.out.println(deed + " " + broker);
        if (answers.readLine() == null) throw new IOException("the test has ended");
    }
}
