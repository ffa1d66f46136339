import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.*;
import java.lang.reflect.InvocationTargetException;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.kafka.common.utils.Exit;
import org.slf4j.LoggerFactory;

/** Runs Kafka's tools one after another in one JVM, which saves a start each. Calls and results are lines of JSON. */
public class Tools {
    public record Call(String tool, List<String> args, String input) {}

    public record Result(int code, String output) {}

    private static final class Exited extends Error {}

    public static void main(String[] args) throws Exception {
        var json = new ObjectMapper();
        var calls = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        var results = System.out;
        // The log goes where stderr is now, and so stays apart from the tools' output.
        System.setProperty("org.slf4j.simpleLogger.cacheOutputStream", "true");
        LoggerFactory.getLogger(Tools.class);
        for (String line; (line = calls.readLine()) != null; ) {
            results.println(json.writeValueAsString(run(json.readValue(line, Call.class))));
        }
    }

    private static Result run(Call call) throws Exception {
        var output = new ByteArrayOutputStream();
        var printer = new PrintStream(output, true, StandardCharsets.UTF_8);
        System.setOut(printer);
        System.setErr(printer);
        System.setIn(new ByteArrayInputStream(call.input().getBytes(StandardCharsets.UTF_8)));
        // Some tools catch whatever is thrown, so the first exit's result is the one that counts.
        var result = new AtomicReference<Result>();
        var hooks = new ArrayList<Runnable>();
        Exit.setShutdownHookAdder((name, hook) -> hooks.add(hook));
        Exit.setExitProcedure((code, message) -> {
            result.compareAndSet(null, new Result(code, output.toString(StandardCharsets.UTF_8)));
            throw new Exited();
        });
        int code = 0;
        try {
            Class.forName(call.tool()).getMethod("main", String[].class).invoke(null, (Object) call.args().toArray(String[]::new));
        } catch (InvocationTargetException e) {
            printer.println(e.getCause());
            code = 1;
        }
        result.compareAndSet(null, new Result(code, output.toString(StandardCharsets.UTF_8)));
        hooks.forEach(Runnable::run);
        return result.get();
    }
}
